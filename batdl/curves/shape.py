"""Whole fade curves: the early record joined to a predicted future, and a typical future."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from batdl.cell import CAPACITY, Cell
from batdl.preprocess.labels import Example

_SHAPE_GRID = np.linspace(0, 1, 201)


def future_cycles(early_cycles: int, last: float) -> np.ndarray:
    """The whole cycles after the early window, up to `last` rounded up."""
    return np.arange(early_cycles + 1, int(np.ceil(last)) + 1)


def after_history(
    cell: Cell, cycle: np.ndarray, capacity_Ah: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Put the cell's smoothed early capacity before a predicted curve, with a single peak."""
    early = cell[CAPACITY]
    before = np.arange(early.cycle[0], cycle[0])
    history = median_filter(early.at(before), size=9, mode="nearest")
    return np.append(before, cycle), single_peak(np.append(history, capacity_Ah))


def single_peak(capacity: np.ndarray) -> np.ndarray:
    """The least curve above this one that never rises after its peak nor falls before it."""
    peak = int(np.argmax(capacity))
    rising = np.maximum.accumulate(capacity[:peak])
    return np.append(rising, np.maximum.accumulate(capacity[peak:][::-1])[::-1])


def fade_shape(example: Example, early_cycles: int) -> np.ndarray:
    """A cell's fade after the early window, falling from 1 to 0 over its remaining life."""
    cycle, capacity = example.fade.falling(early_cycles)
    margin = capacity - example.fade.threshold_Ah
    if margin[0] <= 0:  # no measurement between the early window and the known life
        return 1 - _SHAPE_GRID
    share = (cycle - cycle[0]) / (example.life - cycle[0])
    return np.interp(_SHAPE_GRID, share, margin / margin[0])


def typical_shape(examples: Sequence[Example], early_cycles: int) -> np.ndarray:
    """The median of the cells' `fade_shape`s."""
    return np.median([fade_shape(example, early_cycles) for example in examples], axis=0)


def stretch_shape(
    shape: np.ndarray, cell: Cell, life: float, early_cycles: int, eol_fraction: float
) -> tuple[np.ndarray, np.ndarray]:
    """The whole (cycle, capacity) of a cell that follows `shape` and ends at `life`."""
    threshold = eol_fraction * cell.nominal_Ah
    margin = float(cell[CAPACITY].at(early_cycles)) - threshold
    cycle = future_cycles(early_cycles, life)
    share = (cycle - early_cycles) / (life - early_cycles)
    last_slope = (shape[-1] - shape[-2]) / _SHAPE_GRID[1]
    left = np.interp(share, _SHAPE_GRID, shape) + last_slope * np.maximum(share - 1, 0)
    return after_history(cell, cycle, threshold + margin * left)
