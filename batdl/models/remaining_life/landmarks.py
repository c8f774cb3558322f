"""Gaussian processes at fixed ages, each fitted to the cells that were alive then (landmarking).

What tells of life changes with age: conditions and curves at first, capacity later. A cell between
two landmarks is forecast by both, so that its forecast moves smoothly as it ages.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.estimators.member import Member, evenly_by_target
from batdl.features.arrays import Features, take
from batdl.features.blocks import Encoder
from batdl.models.remaining_life.rows import STEP, TrainingRows
from batdl.serial import State
from batdl.training.context import Context

SPACING = STEP**2
"""The ratio of one landmark's age to the next."""

# A process takes replicates for independent cells, so it overfits a few protocols. This many was
# chosen on `tju`, and on twelve cells drawn from `severson` and `hust`.
_FEWEST_PROTOCOLS = 10
_MOST_CELLS = 400  # a limit on time
_MOST_FACTOR = 2.5  # a limit on moving log(life / age), so that no life lies before the age


def nearness(ages: np.ndarray, landmark: float) -> np.ndarray:
    """One at the landmark, falling to zero at those on either side."""
    return np.asarray(np.maximum(1 - np.abs(np.log(ages / landmark)) / np.log(SPACING), 0))


@dataclass(frozen=True, eq=False)
class Landmark:
    """A process of log life. `weight` is the share of its correction that counts at its own age."""

    age: float
    training: Features
    fit: State
    weight: float

    def correction(self, process: Member, features: Features, start: np.ndarray) -> np.ndarray:
        """What it adds to each row's log(life / age), which is `start` without it."""
        share = self.weight * nearness(features["age"][:, 0], self.age)
        if (rows := share > 0).any():
            near = take(features, rows)
            blocks = Encoder(self.training, process.blocks_read).encode(near)
            ratio = process.predict(self.fit, blocks) - np.log(near["age"][:, 0])
            least, most = start[rows] / _MOST_FACTOR, start[rows] * _MOST_FACTOR
            share[rows] *= np.clip(ratio, least, most) - start[rows]
        return share


def fit_landmark(
    process: Member, age: float, rows: TrainingRows, used: np.ndarray, groups: np.ndarray
) -> list[Landmark]:
    """A landmark for each of the (fits, cells) choices of cells; none if too few have finished.

    Args:
        groups: A label for each cell, which its replicates share.
    """
    near = nearness(rows.age, age)
    order = np.argsort(-near, kind="stable")[: np.count_nonzero(near)]
    own = order[np.unique(rows.cell[order], return_index=True)[1]]  # each cell's nearest row
    own = own[(rows.log_life[own] > np.log(age)) & (rows.weight[own] > 1e-3)]
    finished = rows.cell[own[rows.finished[own]]]
    if len(set(groups[finished])) < _FEWEST_PROTOCOLS or not used[:, finished].any(axis=1).all():
        return []
    chosen = rows[evenly_by_target(own, rows.log_life, _MOST_CELLS)]
    blocks = Encoder(chosen.features, process.blocks_read).encode(chosen.features)
    fits = process.fit(blocks, chosen.log_life, chosen.weight * used[:, chosen.cell], Context())
    weight = float(chosen.weight.mean())  # it is no surer than its labels
    return [Landmark(age, chosen.features, each, weight) for each in fits]
