"""Campaigns of several kinds of cell, whose voltage curves no one model can compare."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from batdl.cell import CAPACITY_CURVE, Cell
from batdl.io.notes import noted, some

log = logging.getLogger(__name__)

# A limit: how far the cells' windows may reach beyond the part that all share, as a share of that
# part. A model's domain allows as much.
_BEYOND = 0.25


def with_one_window(cells: Iterable[Cell]) -> list[Cell]:
    """The cells, with voltage curves only for the largest set that shares a voltage window.

    The others keep their capacity and all else, and are forecast from that.
    """
    cells = list(cells)
    grids = {c: c[CAPACITY_CURVE].voltage_V for c in cells if CAPACITY_CURVE in c}
    windows = {cell: grid[[0, -1]] for cell, grid in grids.items() if grid is not None}
    if not windows:
        return cells
    ends = np.array(list(windows.values()))
    shared = max((_sharing(ends, start) for start in np.unique(ends, axis=0)), key=len)
    odd = windows.keys() - {cell for row, cell in enumerate(windows) if row in shared}
    if odd:
        names = some([cell.cell_id for cell in cells if cell in odd])
        log.warning("Forecast without voltage curves, as the others' window differs: %s", names)
    return [_without_curves(cell, *windows[cell]) if cell in odd else cell for cell in cells]


def _sharing(ends: np.ndarray, start: np.ndarray) -> set[int]:
    """The rows of (top, bottom) voltages that share a window, from the nearest to `start` on."""
    order = np.argsort(np.abs(ends - start).max(axis=1), kind="stable")
    least, greatest = np.minimum.accumulate(ends[order]), np.maximum.accumulate(ends[order])
    fits = (greatest - least).max(axis=1) <= _BEYOND * (least[:, 0] - greatest[:, 1])
    return set(order[fits].tolist())


def _without_curves(cell: Cell, top: float, bottom: float) -> Cell:
    channels = {name: each for name, each in cell.channels.items() if each.voltage_V is None}
    note = f"it discharges from {top:.2f} to {bottom:.2f} V, unlike most: its curves are not used"
    return noted(replace(cell, channels=channels), [note])
