"""Gaussian processes at fixed ages, each fitted to the cells that were alive then (landmarking).

What tells of life changes with age: conditions and curves at first, capacity later. A cell between
two landmarks is forecast by both, so that its forecast moves smoothly as it ages.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batdl.features.trends import Features
from batdl.models.base import State
from batdl.models.ensemble.encoding import Encoder, take
from batdl.models.ensemble.member import Member, spread_over
from batdl.models.remaining_life.moments import STEP, Moments
from batdl.training.context import Context

SPACING = STEP**2
_GROUPS = (8, 20)  # of finished replicates: a process is unused up to the first, whole at the last
_MOST_CELLS = 400
_PRIOR_WEIGHT, _PRIOR_CELLS = 0.5, 15
_TRUST = 2.5  # the factor by which a process may depart from the pooled growth


def nearness(ages: np.ndarray, landmark: float) -> np.ndarray:
    """One at the landmark, falling to zero at those on either side."""
    return np.asarray(np.maximum(1 - np.abs(np.log(ages / landmark)) / np.log(SPACING), 0))


@dataclass(frozen=True, eq=False)
class Landmark:
    """Attributes: `weight` is its share of the forecast at its own age, set out of fold."""

    age: float
    training: Features
    fit: State
    weight: float

    @cached_property
    def encoder(self) -> Encoder:
        return Encoder(self.training)

    def correction(self, process: Member, features: Features, pooled: np.ndarray) -> np.ndarray:
        """What it adds to each row's pooled growth."""
        share = self.weight * nearness(features["age"][:, 0], self.age)
        if (rows := share > 0).any():
            near = take(features, rows)
            share[rows] *= _gap(
                process.predict(self.fit, self.encoder.guarded(near)), near, pooled[rows]
            )
        return share


def fit_landmark(
    process: Member,
    age: float,
    moments: Moments,
    pooled: np.ndarray,
    labels: tuple[np.ndarray, np.ndarray],
    fold: np.ndarray,
    groups: np.ndarray,
) -> tuple[Landmark, np.ndarray] | None:
    """A landmark, and its correction of each row out of fold. None if too few cells have finished.

    Args:
        pooled: Each row's pooled growth, out of fold.
        labels: Each cell's log life, which for a running cell is its forecast, and its weight.
    """
    near = nearness(moments.age, age)
    order = np.argsort(-near, kind="stable")[: np.count_nonzero(near)]
    own = order[np.unique(moments.cell[order], return_index=True)[1]]  # each cell's nearest row
    own = own[labels[0][moments.cell[own]] > np.log(age)]
    finished = moments.final[own]
    trust = np.interp(len(set(groups[moments.cell[own[finished]]])), _GROUPS, [0.0, 1.0])
    if not trust or len(set(fold[moments.cell[own[finished]]])) < 2:
        return None
    own = spread_over(own, labels[0][moments.cell], _MOST_CELLS)
    cells, training = moments.cell[own], take(moments.features, own)
    encoder, folds = Encoder(training), np.unique(fold)
    weights = labels[1][cells] * np.array([fold[cells] != each for each in (-1, *folds)])
    whole, *parts = process.fit(encoder.guarded(training), labels[0][cells], weights, Context())

    gap, scored = np.zeros(len(near)), (near > 0) & moments.final
    for each, state in zip(folds, parts, strict=True):
        if (rows := scored & (fold[moments.cell] == each)).any():
            features = take(moments.features, rows)
            gap[rows] = _gap(
                process.predict(state, encoder.guarded(features)), features, pooled[rows]
            )
    weight = _least_error_weight(gap[scored], (moments.growth - pooled)[scored], near[scored])
    weight = (weight * finished.sum() + _PRIOR_WEIGHT * _PRIOR_CELLS) / (
        finished.sum() + _PRIOR_CELLS
    )
    weight *= trust * labels[1][cells].mean()  # it knows no better than the lives that it was given
    return Landmark(age, training, whole, float(weight)), weight * near * gap


def _gap(log_life: np.ndarray, features: Features, pooled: np.ndarray) -> np.ndarray:
    growth = log_life - np.log(features["age"][:, 0])
    return np.asarray(np.clip(growth, pooled / _TRUST, pooled * _TRUST) - pooled)


def _least_error_weight(gap: np.ndarray, missed: np.ndarray, counts: np.ndarray) -> float:
    weights = np.linspace(0, 1, 21)
    return float(weights[np.argmin(np.abs(missed - weights[:, None] * gap) @ counts)])
