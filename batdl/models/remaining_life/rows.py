"""The regression's training rows: each cell as it stood at many ages, and how long it lived."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import CAPACITY
from batdl.features.arrays import Features, take
from batdl.preprocess.labels import Example

STEP = 2**0.25
"""A limit on time: the ratio of one age to the next."""

_YOUNGEST = 0.02  # a limit: of the median record's length
_FEWEST_ROWS = 8  # a limit: of a record of every cycle, for its slopes to be more than noise


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """Each attribute has a row for each (cell, age).

    Attributes:
        features: Those of `Snapshots`.
        cell: Its place among the training cells.
        log_life: A running cell's is the network's forecast from its whole record.
        weight: One for a finished cell, and less as a running cell's life is less certain.
    """

    features: Features
    cell: np.ndarray
    log_life: np.ndarray
    weight: np.ndarray
    finished: np.ndarray

    @property
    def age(self) -> np.ndarray:
        return self.features["age"][:, 0]

    @property
    def log_life_ratio(self) -> np.ndarray:
        """log(life / age), which the regressions predict."""
        return np.asarray(np.maximum(self.log_life - np.log(self.age), 1e-4))

    def __getitem__(self, keep: np.ndarray) -> TrainingRows:
        parts = self.cell, self.log_life, self.weight, self.finished
        return TrainingRows(take(self.features, keep), *(each[keep] for each in parts))


def age_grid(examples: Sequence[Example], anchor: float) -> np.ndarray:
    """Ages in steps of `STEP`, through `anchor`, over the span of the records."""
    ends = np.array([each.fade.life or each.fade.last_cycle for each in examples])
    span = np.array([_YOUNGEST * np.median(ends), ends.max()])
    first, last = np.log(np.maximum(span, 1e-6) / anchor) / np.log(STEP)
    return np.asarray(anchor * STEP ** np.arange(2 * np.floor(first / 2), np.ceil(last) + 1))


def row_ages(example: Example, grid: np.ndarray) -> np.ndarray:
    """A living cell's measurements nearest to the ages of the grid, and a running one's last."""
    cycle, life = example.cell[CAPACITY].cycle, example.fade.life
    known = cycle[cycle < (life or np.inf)]
    known = known[_FEWEST_ROWS - 1 if len(cycle) > 10 * _FEWEST_ROWS else 1 :]
    if not len(known := known[known > 0]):
        return known
    wanted = grid[grid <= known[-1]]
    return nearest(known, wanted if life and len(wanted) else np.append(wanted, known[-1]))


def nearest(ages: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The distinct ones among these positive ages that are nearest, by ratio, to the wanted."""
    places = np.interp(np.log(wanted), np.log(ages), np.arange(len(ages)))
    return np.asarray(ages[np.unique(places.round().astype(int))])
