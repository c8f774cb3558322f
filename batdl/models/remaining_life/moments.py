"""The training rows: each cell as it stood at many ages, and what it went on to do.

A finished cell shows how long it took from there to end of life. A running cell shows how long it
took to the lowest capacity that it has reached. So the cells that have not died teach too, and the
first to die do not stand for all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.features.trends import Features
from batdl.forecast import first_crossing
from batdl.models.ensemble.encoding import join, take
from batdl.preprocess.labels import Example

STEP = 2**0.25
"""The ratio of one age to the next."""

_YOUNGEST = 0.02  # of the median record's length
_FEWEST_ROWS = 8  # of a record of every cycle, for its slopes to be more than noise
_LEAST_PROGRESS = 0.2  # of its way to end of life, before a running cell teaches
_OTHER_LEVELS = (
    0.05,
    0.6,
)  # down to this far below end of life, and up to this share of the way back
_LEAST_FALL = 0.002  # of nominal capacity


@dataclass(frozen=True, eq=False)
class Moments:
    """Rows of (cell, age).

    Attributes:
        features: With `level`, the share of nominal capacity that the row counts to.
        cell: Each row's cell.
        growth: The logarithm of the age at that level over the row's age; NaN if it is unknown.
        final: Whether that level is end of life.
        other: (rows, 2), a second level that the cell went on to reach, and the growth to it.
    """

    features: Features
    cell: np.ndarray
    growth: np.ndarray
    final: np.ndarray
    other: np.ndarray

    @property
    def age(self) -> np.ndarray:
        return self.features["age"][:, 0]

    def rows(self, keep: np.ndarray) -> Moments:
        parts = self.cell[keep], self.growth[keep], self.final[keep], self.other[keep]
        return Moments(take(self.features, keep), *parts)


def age_grid(examples: Sequence[Example], anchor: float) -> np.ndarray:
    """Ages in steps of `STEP`, through `anchor`, over the span of the records."""
    ends = np.array([each.fade.life or each.fade.last_cycle for each in examples])
    span = np.array([_YOUNGEST * np.median(ends), ends.max()])
    first, last = np.log(np.maximum(span, 1e-6) / anchor) / np.log(STEP)
    return np.asarray(anchor * STEP ** np.arange(2 * np.floor(first / 2), np.ceil(last) + 1))


def moments(
    examples: Sequence[Example],
    grid: np.ndarray,
    eol_fraction: float,
    measure: Callable[[Cell, np.ndarray], Features],
) -> Moments | None:
    """Each cell at its measurement nearest to each age of the grid, and a running one now."""
    parts, cells, growths, finals, others = [], [], [], [], []
    for index, each in enumerate(examples):
        cycle = each.cell[CAPACITY].cycle
        known = cycle[cycle < (each.fade.life or np.inf)]
        known = known[_FEWEST_ROWS - 1 if len(cycle) > 10 * _FEWEST_ROWS else 1 :]
        if not len(known := known[known > 0]):
            continue
        wanted = np.append(grid[grid <= known[-1]], known[-1] if each.fade.life is None else [])
        wanted = wanted if len(wanted) else known[-1:]
        ages = np.unique(known[np.abs(np.log(known[:, None] / wanted)).argmin(axis=0)])
        features = measure(each.cell, ages)
        level, end = (eol_fraction, each.fade.life) if each.fade.life else _reached(each, features)
        growth = np.log(end / ages)
        if each.fade.life is None:
            growth[(growth <= 0) | (features["capacity"][:, 0] < level + _LEAST_FALL)] = np.nan
        parts.append(features | {"level": np.full((len(ages), 1), level)})
        cells.append(np.full(len(ages), index))
        growths.append(growth)
        others.append(_other_levels(each, features, eol_fraction))
        finals.append(np.full(len(ages), each.fade.life is not None))
    return (
        Moments(join(parts), *map(np.concatenate, (cells, growths, finals, others)))
        if parts
        else None
    )


def _reached(running: Example, features: Features) -> tuple[float, float]:
    """A running cell's present level, and the age at which it first fell to it; NaN if too new."""
    fade, nominal = running.fade, running.cell.nominal_Ah
    first, level = features["first_capacity"][-1].item(), fade.capacity_Ah[-1] / nominal
    if first - level < _LEAST_PROGRESS * (first - fade.threshold_Ah / nominal):
        return level, np.nan
    return level, float(first_crossing(fade.cycle, fade.capacity_Ah, fade.capacity_Ah[-1]))


def _other_levels(example: Example, features: Features, eol_fraction: float) -> np.ndarray:
    health = example.fade.capacity_Ah / example.cell.nominal_Ah
    now, age, first = (features[name][:, 0] for name in ("capacity", "age", "first_capacity"))
    lowest = max(health[-1], eol_fraction - _OTHER_LEVELS[0])
    spread_out = np.arange(1, len(age) + 1) * (5**0.5 - 1) / 2 % 1
    level = lowest + (now - lowest) * _OTHER_LEVELS[1] * spread_out
    reached = first_crossing(example.fade.cycle, health, level)
    far = (now > level + _LEAST_FALL) & (first - level > _LEAST_PROGRESS * (first - eol_fraction))
    return np.column_stack([level, np.log(np.where(far & (reached > age), reached / age, np.nan))])
