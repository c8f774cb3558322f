"""One cycler file, read into cycles."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from batdl.cell import CAPACITY
from batdl.errors import BatdlError
from batdl.io.cyclers import values
from batdl.io.cyclers.clock import mend_clock
from batdl.io.cyclers.current import mend_current
from batdl.io.cyclers.cycles import Cycles, find_cycles, mend_counter
from batdl.io.cyclers.files import open_table
from batdl.io.cyclers.formats import Column, Overrides, format_name, is_samples, is_summary
from batdl.io.cyclers.loading import choose_columns, load
from batdl.io.cyclers.samples import Samples
from batdl.io.cyclers.steps import find_steps
from batdl.io.cyclers.summary import read_summary
from batdl.io.cyclers.text import Table

_SERIES_ONLY = ("time", "current", "voltage", "state")
_MILLIVOLTS_FROM = 1500  # no single cell or pack reads this many volts


class NoDischargeError(BatdlError):
    """The file is sound, but nothing in it can give a capacity."""


@dataclass(frozen=True)
class Export:
    """What one file holds.

    Attributes:
        started: When the test began, as `values.moments` gives it, if the file has dates.
    """

    path: Path
    format: str
    samples: Samples
    cycles: Cycles
    started: tuple[float, float] | None

    @property
    def is_series(self) -> bool:
        return "current" in self.samples


def read_export(path: Path, overrides: Overrides, scratch: Path) -> Export:
    """Read a file. Its samples stay in a folder under `scratch`. Errors start with the path."""
    try:
        return _read(path, overrides, Path(tempfile.mkdtemp(dir=scratch)))
    except BatdlError as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        raise BatdlError(
            f"{path}: {error.strerror or error}. Check that it can be read, and that there is "
            f"room in {scratch.parent} (TMPDIR moves it)."
        ) from error
    except pa.ArrowException as error:
        raise BatdlError(f"{path}: it is damaged ({error}). Export the test again.") from error


def _read(path: Path, overrides: Overrides, folder: Path) -> Export:
    table = open_table(path, overrides, folder)
    if not table.probe:
        raise BatdlError("it has a header but no rows. Export the test again.")
    columns = choose_columns(table, overrides)
    format_ = f"{table.maker or format_name(table.header)} ({table.container})"
    per_cycle = is_summary(columns) and _a_row_per_cycle(table, columns)
    if is_samples(columns, overrides) and not per_cycle:
        samples = load(table, columns, ["time", "current", "voltage"], folder)
        mend_clock(samples)
        mend_counter(samples)
        _mend_voltage(samples)
        mend_current(samples, overrides.current_sign)
        cycles = find_cycles(samples, find_steps(samples))
        idle = cycles[CAPACITY].max() <= 1e-3 * cycles["charge_capacity_Ah"].max()
    else:
        kept = {role: column for role, column in columns.items() if role not in _SERIES_ONLY}
        capacity = "capacity" if "capacity" in kept else "discharge_capacity"
        samples = load(table, kept, ["cycle", capacity], folder)
        cycles = read_summary(samples)
        format_ += ", one row per cycle"
        idle = not (cycles[CAPACITY] > 0).any()
    if idle:
        raise NoDischargeError(
            f"it reads as {format_}, but there is no discharge in its {samples.rows:,} rows, so no "
            "cycle has a capacity. Export more of the test, or if it does discharge state the "
            "--current-sign."
        )
    return Export(path, format_, samples, cycles, _started(table, columns))


def _started(table: Table, columns: dict[str, Column]) -> tuple[float, float] | None:
    for role in ("date", "time"):
        cells = (row[columns[role].index] for row in table.probe) if role in columns else ()
        first = next(filter(None, cells), "")
        if (role == "date" or values.is_date(first)) and (started := values.moments(first)):
            return started
    return None


def _a_row_per_cycle(table: Table, columns: dict[str, Column]) -> bool:
    """Some summaries list each cycle's last current and voltage, and so look like samples."""
    numbers = [row[columns["cycle"].index] for row in table.probe]
    return len(numbers) > 1 and len(set(numbers)) == len(numbers)


def _mend_voltage(samples: Samples) -> None:
    column = samples.columns["voltage"]
    if not column.unit and np.median(next(samples.chunks("voltage"))) > _MILLIVOLTS_FROM:
        samples.write("voltage", samples.read("voltage") / 1000)
        samples.columns["voltage"] = replace(column, unit="mV")
        samples.notes.append(f"{column.name!r} has no unit: taken as mV, by its size")
