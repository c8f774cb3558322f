"""The shape of a fade, and a whole curve drawn from it: the record, then the predicted future.

A shape is the share of a cell's margin above end of life that is left, from 1 to 0, at even steps
of its remaining life (`SHAPE_GRID`). Ages may be fractions, far apart, and in any unit.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.curves.stretch import Curve, stretched

if TYPE_CHECKING:
    from batdl.preprocess.labels import Example

SHAPE_GRID = np.linspace(0, 1, 201)
_MOST_POINTS = 2000  # a limit: on a curve whose ages are not cycles
_MOST_CYCLES = 100_000  # a limit: a longer curve does not list every cycle
_SMOOTHING = 9  # a prior: points in the running median of the record
_LEAST_MARGIN = 1e-3  # a limit: of nominal capacity


def future_cycles(start: float, last: float, unit: str = "cycles") -> np.ndarray:
    """The whole ages after `start`, up to `last` rounded up.

    Every cycle is listed, up to 100,000. Other units and longer spans get 2,000 even steps.
    """
    first, end = math.floor(start) + 1, math.ceil(last)
    if end - first < (_MOST_CYCLES if unit == "cycles" else _MOST_POINTS):
        return np.arange(first, end + 1)
    return np.linspace(first, end, _MOST_POINTS).round().astype(np.int64)


def last_measured(ages: np.ndarray, until: float) -> float:
    """The latest of these ages that is not after `until`; the first, if all are."""
    return float(ages[max(int(np.searchsorted(ages, until, side="right")) - 1, 0)])


def after_history(cell: Cell, cycle: np.ndarray, capacity_Ah: np.ndarray) -> Curve:
    """Put the cell's smoothed record before a predicted curve, with a single peak."""
    from scipy.ndimage import median_filter

    record = cell[CAPACITY]
    before = future_cycles(math.ceil(record.cycle[0]) - 1, cycle[0] - 1, cell.age_unit)
    history = median_filter(record.at(before), _SMOOTHING, mode="nearest") if len(before) else []
    return np.append(before, cycle), single_peak(np.append(history, capacity_Ah))


def single_peak(capacity: np.ndarray) -> np.ndarray:
    """The least curve above this one that never rises after its peak nor falls before it."""
    peak = int(np.argmax(capacity))
    rising = np.maximum.accumulate(capacity[:peak])
    return np.append(rising, np.maximum.accumulate(capacity[peak:][::-1])[::-1])


def margin_left(example: Example, seen_until: float) -> Curve:
    """A finished cell's margin, from 1 to 0, by the age since the last measurement seen."""
    fade = example.fade
    cycle, capacity = fade.falling(last_measured(fade.cycle, seen_until))
    margin = capacity - fade.threshold_Ah
    if margin[0] <= 0:  # no measurement before the known life
        return np.array([0.0, 1.0]), np.array([1.0, 0.0])
    return cycle - cycle[0], margin / margin[0]


def fade_shape(example: Example, seen_until: float) -> np.ndarray:
    """The shape of a finished cell's fade, after its last measurement up to `seen_until`."""
    curve = margin_left(example, seen_until)
    return stretched(SHAPE_GRID, curve, 0, curve[0][-1], 1)


def stretch_shape(
    shape: np.ndarray,
    cell: Cell,
    life: float,
    seen_until: float,
    eol_fraction: float,
    *,
    start_Ah: float | None = None,
    until: float = 0.0,
) -> Curve:
    """The whole curve of a cell that follows `shape` from its last measurement, to end at `life`.

    Args:
        life: It must lie after that measurement.
        start_Ah: The capacity to start from, if there is a better estimate than that measurement.
        until: Carry the curve on to this age, at its last slope. Curves of one cell with the same
            `until`, at or past each one's life, share their ages: the edges of a band, say.
    """
    record, threshold = cell[CAPACITY], eol_fraction * cell.nominal_Ah
    start = last_measured(record.cycle, seen_until)
    first = float(record.at(start)) if start_Ah is None else start_Ah
    margin = max(first - threshold, _LEAST_MARGIN * cell.nominal_Ah)
    curve = np.linspace(0, 1, len(shape)), threshold + margin * shape
    cycle = future_cycles(start, max(life, until), cell.age_unit)
    return after_history(cell, cycle, stretched(cycle - start, curve, 0, 1, life - start))
