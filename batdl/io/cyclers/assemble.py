"""The files of one cell, put in order and joined into channels."""

from __future__ import annotations

import filecmp
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from batdl import cell as names
from batdl.cell import Channel
from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.curves import discharges
from batdl.io.cyclers.cycles import Cycles
from batdl.io.cyclers.export import Export, NoDischargeError, read_export
from batdl.io.cyclers.formats import Overrides
from batdl.io.cyclers.kinds import AGEING, classify
from batdl.io.cyclers.profiles import charges, profile_channels
from batdl.io.cyclers.samples import Samples

SCALARS = (
    names.CAPACITY,
    names.CHARGE_CAPACITY,
    names.CHARGE_TIME,
    names.RESISTANCE,
    names.MIN_TEMPERATURE,
    names.MEAN_TEMPERATURE,
    names.MAX_TEMPERATURE,
)
_T = TypeVar("_T")
_GRID_POINTS = 1000
_GRID_CYCLES = 9  # the first ones, so that no later cycle moves the grid


@dataclass(frozen=True)
class History:
    """Every cycle of a cell. In `cycles`, `file` is a position in `exports`."""

    exports: list[Export]
    cycles: Cycles
    notes: list[str]

    def channels(self) -> dict[str, Channel]:
        """The ageing cycles as the channels of a `Cell`. Adds to the notes what had to be left."""
        cycles = _rows(self.cycles, self.cycles["kind"] == AGEING)
        channels = {}
        if self.exports[0].is_series:
            channels = self._curves(cycles)
            whole = cycles[names.CHARGE_CAPACITY] > 0.8 * cycles[names.CAPACITY]
            thinned = self._each_file(charges, _rows(cycles, whole))
            channels |= profile_channels(cycles["cycle"][whole], thinned)
            for name in (names.CHARGE_CAPACITY, names.CHARGE_TIME):
                cycles[name] = np.where(whole, cycles[name], np.nan)
            if whole.any() and not whole.all():
                self.notes.append(f"no whole charge is logged in {_list(cycles['cycle'][~whole])}")
        for name in SCALARS:
            if name in cycles:
                channels[name] = _known(cycles["cycle"], cycles[name].astype(float))
        return {name: channel for name, channel in channels.items() if len(channel)}

    def _curves(self, cycles: Cycles) -> dict[str, Channel]:
        number, grid = cycles["cycle"], self._grid(cycles)
        if grid is None:
            self.notes.append("the discharges are not at constant current, so there is no Q(V)")
            return {}
        # Rounded as the samples are, so as to meet a cut-off exactly; np.interp is best uphill.
        points = grid[::-1].astype(np.float32).astype(float)
        charge, warmth = (np.empty((len(number), len(grid)), np.float32) for _ in range(2))
        has_charge, has_warmth = np.zeros((2, len(number)), bool)
        ohm = np.full(len(number), np.nan)
        for batch in self._each_file(discharges, cycles):
            rows = number.searchsorted(batch.cycle)
            has_charge[rows], ohm[rows] = True, batch.resistance_ohm
            for row, curve in zip(rows, batch.charge_at(points), strict=True):
                charge[row, ::-1] = curve
            for row, celsius in zip(rows, batch.temperature_at(points), strict=False):
                if celsius is not None:
                    warmth[row, ::-1], has_warmth[row] = celsius, True
        if not has_charge.all():
            self.notes.append(f"no constant current, so no Q(V), in {_list(number[~has_charge])}")
        cycles.setdefault(names.RESISTANCE, np.where(ohm > 0, ohm, np.nan))
        return {
            names.CAPACITY_CURVE: _some(Channel(number, charge, grid), has_charge),
            names.TEMPERATURE_CURVE: _some(Channel(number, warmth, grid), has_warmth),
        }

    def _grid(self, cycles: Cycles) -> np.ndarray | None:
        early = self._each_file(discharges, _rows(cycles, slice(_GRID_CYCLES)))
        if not (windows := [batch.windows() for batch in early]):
            return None
        top, bottom = np.median(np.concatenate(windows), axis=0).round(3)
        return np.linspace(top, bottom, _GRID_POINTS) if top > bottom else None

    def _each_file(
        self, work: Callable[[Samples, Cycles], Iterator[_T]], cycles: Cycles
    ) -> Iterator[_T]:
        for index, export in enumerate(self.exports):
            yield from work(export.samples, _rows(cycles, cycles["file"] == index))


@contextmanager
def open_history(paths: Sequence[Path], overrides: Overrides) -> Iterator[History]:
    """Read the files of one cell. Their samples stay on disk until the block ends."""
    with tempfile.TemporaryDirectory(prefix="batdl-") as scratch:
        exports, notes = [], []
        for path in sorted(paths, key=natural_order):
            try:
                exports.append(read_export(path, overrides, Path(scratch)))
            except NoDischargeError:
                if len(paths) == 1:
                    raise
                notes.append(f"{path.name} has no discharge: left out")
        if not exports:
            raise BatdlError(
                f"{paths[0].parent}: there is no discharge in any of the cell's files."
            )
        exports = _in_order(_distinct(exports, notes), notes)
        for export in exports:
            prefix = f"{export.path.name}: " * (len(paths) > 1)
            notes += [prefix + note for note in export.samples.notes]
        cycles = _join(exports, notes)
        cycles["kind"] = classify(cycles, _opens_file(cycles), notes)
        for kind in dict.fromkeys(cycles["kind"]):
            if kind != AGEING:
                left = _list(cycles["cycle"][cycles["kind"] == kind])
                notes.append(f"left out of the ageing record ({kind}): {left}")
        after_gap = np.flatnonzero(np.diff(cycles["cycle"]) > 1) + 1
        if after_gap.size:
            notes.append(f"cycles are missing before {_list(cycles['cycle'][after_gap])}")
        yield History(exports, cycles, notes)


def natural_order(path: Path) -> list[str]:
    """A sort key under which part2 comes before part10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def _distinct(exports: list[Export], notes: list[str]) -> list[Export]:
    """Without summaries that stand beside their time series, and without second copies."""
    any_series = any(export.is_series for export in exports)
    kept: list[Export] = []
    for export in sorted(exports, key=lambda each: -each.samples.rows):
        twin = next((other for other in kept if _same_test(export, other)), None)
        if any_series and not export.is_series:
            notes.append(f"{export.path.name} is a summary beside time series: left out")
        elif twin:
            notes.append(f"{export.path.name} repeats {twin.path.name}: left out")
        else:
            kept.append(export)
    return sorted(kept, key=lambda export: natural_order(export.path))


def _same_test(short: Export, long: Export) -> bool:
    if short.started is None or long.started is None or not short.is_series:
        return filecmp.cmp(short.path, long.path, shallow=False)
    rows = min(short.samples.rows, 1000)
    return np.array_equal(short.started, long.started, equal_nan=True) and np.array_equal(
        short.samples.read("voltage", 0, rows), long.samples.read("voltage", 0, rows)
    )


def _in_order(exports: list[Export], notes: list[str]) -> list[Export]:
    """By their cycle numbers if those run on, else by their dates, else by their names."""
    if len(exports) == 1:
        return exports
    ordered, basis = sorted(exports, key=lambda export: export.cycles["cycle"][0]), "cycle number"
    if any(b.cycles["cycle"][0] < max(a.cycles["cycle"][-1], 2) for a, b in pairwise(ordered)):
        ordered, basis = exports, "name"
        starts = np.array([export.started or (np.nan, np.nan) for export in exports]).T
        readings = [start for start in starts if np.isfinite(start).all()]
        if readings:
            start = min(readings, key=np.ptp)  # day and month swapped would scatter them
            order = np.argsort(start, kind="stable")
            ordered, basis = [exports[index] for index in order], "date"
            _check_in_turn(ordered, start[order])
    files = ", ".join(export.path.name for export in ordered)
    notes.append(f"{len(exports)} files are joined as one cell, in order of {basis}: {files}")
    return ordered


def _check_in_turn(exports: list[Export], starts: np.ndarray) -> None:
    for (first, second), apart in zip(pairwise(exports), np.diff(starts), strict=True):
        if first.is_series and second.cycles["cycle"][0] <= first.cycles["cycle"][0]:
            begin, end = (
                first.samples.read("time", r, r + 1)[0] for r in (0, first.samples.rows - 1)
            )
            if apart + 7200 < 0.5 * (end - begin):
                raise BatdlError(
                    f"{first.path} and {second.path.name} were recorded at the same time, so they "
                    "are not one cell. Name their folder itself to import each file as a cell."
                )


def _join(exports: list[Export], notes: list[str]) -> Cycles:
    parts, last, origin = [], -1, exports[0].cycles["cycle"][0]
    for index, export in enumerate(exports):
        part = dict(export.cycles, file=np.full(len(export.cycles["cycle"]), index))
        if index + 1 < len(exports):  # a closing charge belongs to the next file's first cycle
            part = _rows(part, slice(np.flatnonzero(part[names.CAPACITY] > 0)[-1] + 1))
        if index and part["cycle"][0] <= max(origin, 1):
            first = part["cycle"][np.argmax(part[names.CAPACITY] > 0)]
            part["cycle"] = part["cycle"] - first + last + 1
        elif repeated := int((part["cycle"] <= last).sum()):
            notes.append(f"{export.path.name}: {repeated} cycles are in an earlier file too")
        parts.append(_rows(part, part["cycle"] > last))
        last = max(last, part["cycle"][-1])
    limits.check_cycle_numbers(np.array([last]))
    return {
        name: np.concatenate([part.get(name, np.full(len(part["file"]), np.nan)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def _opens_file(cycles: Cycles) -> np.ndarray:
    """Marks the first cycle with a discharge in each file."""
    rows = np.flatnonzero(cycles[names.CAPACITY] > 0)
    opens = np.zeros(len(cycles["file"]), bool)
    opens[rows[np.diff(cycles["file"][rows], prepend=-1) > 0]] = True
    return opens


def _rows(cycles: Cycles, keep: np.ndarray | slice) -> Cycles:
    return {name: column[keep] for name, column in cycles.items()}


def _known(cycle: np.ndarray, values: np.ndarray) -> Channel:
    return Channel(cycle, values).rows(np.isfinite(values))


def _some(channel: Channel, keep: np.ndarray) -> Channel:
    return channel if keep.all() else channel.rows(keep)


def _list(cycles: np.ndarray) -> str:
    shown = ", ".join(map(str, cycles[:8]))
    more = f" and {len(cycles) - 8:,} more" * (len(cycles) > 8)
    return f"cycle{'s' * (len(cycles) > 1)} {shown}{more}"
