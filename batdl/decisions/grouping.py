"""Sorting cells into groups: by protocol, by batch, or by any of their conditions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.cell import Cell
from batdl.errors import BatdlError

UNKNOWN = "unknown"
_MOST_LEVELS = 12  # a limit: a number with more distinct values may be cut into ranges
_RANGES = 4  # at its quartiles


def shown(value: float | str) -> str:
    """A condition's value as text."""
    return value if isinstance(value, str) else f"{value:g}"


def group_names(cells: Sequence[Cell]) -> list[str]:
    """All that these cells can be grouped by."""
    facts = [name for name in ("protocol", "batch") if any(getattr(c, name) for c in cells)]
    return list(dict.fromkeys([*facts, *(name for cell in cells for name in cell.conditions)]))


def varied(cells: Sequence[Cell]) -> list[str]:
    """Those of `group_names` that differ between the cells."""
    return [name for name in group_names(cells) if len({_value(c, name) for c in cells}) > 1]


def default_grouping(cells: Sequence[Cell]) -> list[str]:
    """What makes cells replicates: their protocol, else their conditions, else their batch."""
    names = varied(cells)
    if "protocol" in names:
        return ["protocol"]
    return [name for name in names if name != "batch"] or names or group_names(cells)[:1]


def group_labels(cells: Sequence[Cell], by: Sequence[str]) -> list[str]:
    """Each cell's group. Several names give a group for each combination of their values."""
    known = group_names(cells)
    if unknown := [name for name in by if name not in known]:
        remedy = f"Choose from: {', '.join(known)}." if known else "Add it to --metadata."
        raise BatdlError(f"No cell has a {unknown[0]} to group by. {remedy}")
    if not by:
        return ["all cells"] * len(cells)
    return [joined(parts) for parts in zip(*(_levels(cells, name) for name in by), strict=True)]


def joined(parts: Sequence[str]) -> str:
    """Several names that cells are grouped by, or a group's value of each."""
    return " / ".join(parts)


def _value(cell: Cell, name: str) -> float | str:
    fact = getattr(cell, name) if name in ("protocol", "batch") else ""
    return fact or cell.conditions.get(name, UNKNOWN)


def _levels(cells: Sequence[Cell], name: str) -> list[str]:
    """A number that nearly each cell has its own value of, as a measured one, is cut in ranges."""
    values = [_value(cell, name) for cell in cells]
    numbers = np.array([value for value in values if not isinstance(value, str)])
    if len(np.unique(numbers)) <= max(_MOST_LEVELS, len(numbers) // 2):
        return [shown(value) for value in values]
    edges = np.quantile(numbers, np.arange(1, _RANGES) / _RANGES)
    ranges = np.searchsorted(edges, numbers)
    ends = {k: (numbers[ranges == k].min(), numbers[ranges == k].max()) for k in set(ranges)}
    digits = max(3, 2 + int(np.log10(np.abs(numbers).max() / np.ptp(numbers)) + 1))
    labels = {k: " to ".join(shown(float(f"{x:.{digits}g}")) for x in ends[k]) for k in ends}
    return [v if isinstance(v, str) else labels[np.searchsorted(edges, v)] for v in values]
