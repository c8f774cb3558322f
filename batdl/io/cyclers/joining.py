"""The files of one cell: leaving out copies, putting the rest in order, and joining them."""

from __future__ import annotations

import filecmp
from itertools import pairwise

import numpy as np

from batdl import cell as names
from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.cycles import Cycles, take
from batdl.io.cyclers.export import Export
from batdl.io.sources import natural_order


def distinct(exports: list[Export], notes: list[str]) -> list[Export]:
    """Without summaries that stand beside their time series, and without second copies."""
    any_series = any(export.samples for export in exports)
    kept: list[Export] = []
    for export in sorted(exports, key=lambda each: -each.rows):
        twin = next((other for other in kept if _same_test(export, other)), None)
        if any_series and not export.samples:
            notes.append(f"{export.path.name} is a summary beside time series: left out")
        elif twin:
            notes.append(f"{export.path.name} repeats {twin.path.name}: left out")
        else:
            kept.append(export)
    return sorted(kept, key=lambda export: natural_order(export.path))


def _same_test(short: Export, long: Export) -> bool:
    if not (short.started and long.started and short.samples and long.samples):
        return filecmp.cmp(short.path, long.path, shallow=False)
    rows = min(short.samples.rows, 1000)
    return np.array_equal(short.started, long.started, equal_nan=True) and np.array_equal(
        short.samples.read("voltage", 0, rows), long.samples.read("voltage", 0, rows)
    )


def in_order(exports: list[Export], notes: list[str]) -> list[Export]:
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
        if first.samples and second.cycles["cycle"][0] <= first.cycles["cycle"][0]:
            begin, end = (
                first.samples.read("time", r, r + 1)[0] for r in (0, first.samples.rows - 1)
            )
            if apart + 7200 < 0.5 * (end - begin):
                raise BatdlError(
                    f"{first.path} and {second.path.name} were recorded at the same time, so they "
                    "are not one cell. Name their folder itself to import each file as a cell."
                )


def join(exports: list[Export], notes: list[str]) -> Cycles:
    """The files' cycles as one record. `file` is each one's position in `exports`."""
    if len({export.facts.age_unit for export in exports}) > 1:
        raise BatdlError("the cell's files count age in different units. Give them one.")
    parts, last, origin = list[Cycles](), -1, exports[0].cycles["cycle"][0]
    for index, export in enumerate(exports):
        part = dict(export.cycles, file=np.full(len(export.cycles["cycle"]), index))
        if "end_s" in part:
            part["end_s"] = part["end_s"] + _clock_shift(exports[0], export, parts)
        if index + 1 < len(exports):  # a closing charge belongs to the next file's first cycle
            part = take(part, slice(np.flatnonzero(part[names.CAPACITY] > 0)[-1] + 1))
        if index and part["cycle"][0] <= max(origin, 1):
            first = part["cycle"][np.argmax(part[names.CAPACITY] > 0)]
            part["cycle"] = part["cycle"] - first + last + 1
        elif repeated := int((part["cycle"] <= last).sum()):
            notes.append(f"{export.path.name}: {repeated} cycles are in an earlier file too")
        parts.append(take(part, part["cycle"] > last))
        last = max(last, part["cycle"][-1])
    if exports[0].samples:
        limits.check_cycle_numbers(np.array([last]))
    return {
        name: np.concatenate([part.get(name, np.full(len(part["file"]), np.nan)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def _clock_shift(first: Export, export: Export, earlier: list[Cycles]) -> float:
    """What makes a file's clock count from the start of the cell's test."""
    assert export.samples is not None
    start = max((part["end_s"].max(initial=0.0) for part in earlier), default=0.0)
    if first.started and export.started:
        apart = np.subtract(export.started, first.started)
        start = min(apart[apart >= start], default=start)  # of day and month in either order
    return float(start - export.samples.read("time", 0, 1)[0])
