"""From a table to `Samples`: which column fills each role, and its cells in SI units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from batdl.errors import BatdlError
from batdl.io.cyclers import limits, values
from batdl.io.cyclers.formats import (
    COUNTERS,
    UNITS,
    ZERO_CELSIUS,
    Column,
    Overrides,
    known_unit,
    match,
)
from batdl.io.cyclers.samples import Samples
from batdl.io.cyclers.text import Table

_TEMPERATURES_C = (-80, 200)  # an unplugged sensor reads far outside these
_UNREADABLE_SHARE = 0.05


def choose_columns(table: Table, overrides: Overrides) -> dict[str, Column]:
    """One column for each role that the table can fill."""
    found = match(table.header, overrides)
    for role, name in overrides.columns.items():
        if role not in found and name.lower() not in ("", "none"):
            raise BatdlError(f"it has no column {name!r}. It has: {', '.join(table.header)}.")
    if "temperature" in found:
        sensors = [c for c in found["temperature"] if _may_be_sensor(table, c)]
        working = [c for c in sensors if np.isfinite(_celsius(_probe(table, c), c.unit)).any()]
        found["temperature"] = working or sensors
    for role in ("current", "voltage"):
        if len({c.index for c in found.get(role, ()) if c.name == found[role][0].name}) > 1:
            raise BatdlError(
                f"two columns are named {found[role][0].name!r}. Remove or rename one."
            )
    columns = {role: candidates[0] for role, candidates in found.items() if candidates}
    if "time" not in columns and "date" in columns:
        first = _probe(table, columns["date"])[:1].sum()
        unit = known_unit("time", overrides.units.get("time", "")) or values.date_unit(first)
        columns["time"] = replace(columns["date"], unit=unit)
    if "discharge_capacity" in columns:
        columns.pop("capacity", None)
    return columns


def load(table: Table, columns: Mapping[str, Column], needed: list[str], folder: Path) -> Samples:
    """Read the columns. Rows that lack one of the `needed` roles are left out and reported."""
    samples = Samples(folder, {r: c for r, c in columns.items() if r not in ("date", "cell")})
    style = _time_style(table, columns["time"]) if "time" in columns else "number"
    textual = {"state", "cell"} | ({"time"} if style != "number" else set())
    texts = [column.index for role, column in columns.items() if role in textual]
    numbers = [column.index for role, column in samples.columns.items() if role not in textual]
    marks = {  # a spreadsheet converts some columns and leaves others as text
        role: values.decimal_mark((row[column.index] for row in table.probe), table.decimal)
        for role, column in samples.columns.items()
    }
    filled, dropped, names = dict.fromkeys(samples.columns, 0), _Dropped(), set()
    for block in table.blocks(numbers, texts):
        read = {
            role: _convert(role, block[column.index], column, marks[role], style)
            for role, column in samples.columns.items()
        }
        whole = np.logical_and.reduce([np.isfinite(read[role]) for role in needed])
        if not whole.all():
            for role in needed:
                dropped.look(block[columns[role].index], read[role], columns[role])
            dropped.rows += int((~whole & np.isfinite(list(read.values())).any(axis=0)).sum())
            read = {role: column[whole] for role, column in read.items()}
        if "cycle" in read:
            limits.check_cycle_numbers(read["cycle"])
        if "cell" in columns:
            names.update(block[columns["cell"].index].filter(whole).unique().to_pylist())
            _check_one_cell(names, columns["cell"])
        for role, column in read.items():
            samples.write(role, column, "ab")
            filled[role] += len(column) - int(np.isnan(column).sum())
        samples.rows += int(whole.sum())
        limits.check_rows(samples.rows)
    dropped.report(samples, table, needed)
    _drop_empty(samples, filled)
    if style == "clock":
        time = samples.read("time")
        time[1:] += values.DAY_S * np.cumsum(np.diff(time) < -values.DAY_S / 2)
        samples.write("time", time)
    if style != "number":
        samples.columns["time"] = replace(columns["time"], unit="s")
    return samples


@dataclass
class _Dropped:
    """The rows that were left out, and the first cell that held something other than a number."""

    rows: int = 0
    unreadable: int = 0
    example: str = ""

    def look(self, cells: pa.Array, numbers: np.ndarray, column: Column) -> None:
        if pa.types.is_string(cells.type):
            lost = cells.filter(np.isnan(numbers)).drop_null().to_pylist()
            lost = [cell for cell in lost if cell.strip() not in values.BLANKS]
            self.unreadable += len(lost)
            if lost and not self.example:
                self.example = f"such as {lost[0][:40]!r} under {column.name!r}"

    def report(self, samples: Samples, table: Table, needed: list[str]) -> None:
        tolerated = max(_UNREADABLE_SHARE * samples.rows, min(3 * len(needed), samples.rows))
        if table.torn_rows > tolerated:
            raise BatdlError(
                f"{table.torn_rows:,} rows have more cells than the header. If a comma is both "
                "the decimal mark and the separator, save it with semicolons or tabs."
            )
        if self.unreadable > tolerated:
            raise BatdlError(
                f"{self.unreadable:,} cells are not numbers, {self.example}. Keep units in the "
                "header and use one decimal mark throughout."
            )
        wanted = ", ".join(repr(samples.columns[role].name) for role in needed)
        if not samples.rows:
            raise BatdlError(f"no row has numbers under all of {wanted}. Export the test again.")
        if table.torn_rows:
            samples.notes.append(f"rows left out as cut short or run together: {table.torn_rows:,}")
        if self.rows or self.unreadable:
            example = f" ({self.example})" if self.example else ""
            samples.notes.append(
                f"rows left out for lack of a number under {wanted}: {max(self.rows, 1):,}{example}"
            )


def _convert(role: str, cells: pa.Array, column: Column, decimal: str, style: str) -> np.ndarray:
    if role == "state":
        return values.directions(cells)
    if role == "time" and style == "clock":
        return values.times_of_day(cells)
    if role == "time" and style == "duration":
        return values.durations(cells, milliseconds_last="s:ms" in column.name.lower())
    numbers = values.numbers(cells, decimal)
    if role == "temperature":
        return _celsius(numbers, column.unit)
    size = UNITS[role][column.unit] if column.unit else 1.0
    return numbers if size == 1 else numbers * size


def _time_style(table: Table, column: Column) -> str:
    cells = [row[column.index] for row in table.probe if row[column.index]]
    if 2 * sum(":" in cell for cell in cells) <= len(cells):
        return "number"
    dated = any(values.is_date(cell) or cell.upper().endswith("M") for cell in cells)
    return "clock" if dated else "duration"


def _celsius(readings: np.ndarray, unit: str) -> np.ndarray:
    celsius = (readings - ZERO_CELSIUS.get(unit, 0)) * UNITS["temperature"].get(unit, 1)
    return np.where(
        (celsius > _TEMPERATURES_C[0]) & (celsius < _TEMPERATURES_C[1]), celsius, np.nan
    )


def _probe(table: Table, column: Column) -> np.ndarray:
    """The first readings of a column, unless they are all zero."""
    cells = [row[column.index] for row in table.probe]
    readings = np.array([float(c.replace(",", ".")) for c in cells if values.is_number(c)])
    return readings if readings.any() else readings[:0]


def _may_be_sensor(table: Table, column: Column) -> bool:
    """Maccor's auxiliary inputs measure anything, and give their unit in the next column."""
    beside = column.index + 1
    if table.header[beside : beside + 1] == ["Units"] and table.probe:
        return table.probe[0][beside].upper().endswith("C")
    return True


def _check_one_cell(names: set[object], column: Column) -> None:
    labels = sorted(str(name) for name in names if name)
    if len(labels) > 1:
        raise BatdlError(
            f"it holds several cells ({labels[0]} and {labels[1]}, under {column.name!r}). Save "
            "each as a file of its own, or if they are one cell add --column cell=none."
        )


def _drop_empty(samples: Samples, filled: Mapping[str, int]) -> None:
    """Forget optional columns that hold nothing, and report a sensor that dropped out."""
    for role in ("cycle", "state", "temperature", "resistance", *COUNTERS):
        if role not in samples:
            continue
        name = samples.columns[role].name
        zero = role != "cycle" and not any(np.nan_to_num(c).any() for c in samples.chunks(role))
        if zero or not filled[role]:
            del samples.columns[role]
            if role == "temperature":
                samples.notes.append(f"{name!r} is blank or reads as an unplugged sensor: not used")
        elif role == "temperature" and filled[role] < samples.rows:
            samples.notes.append(
                f"{name!r} is blank or reads as an unplugged sensor on "
                f"{samples.rows - filled[role]:,} rows, whose temperature is not used"
            )
