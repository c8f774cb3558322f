"""Correcting the network from a campaign's finished cells: three regressions, stacked by age."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from batdl.features.trends import Features
from batdl.models.base import State
from batdl.models.ensemble.encoding import take
from batdl.models.ensemble.member import Member
from batdl.models.ensemble.stacking import stacking_weights
from batdl.models.remaining_life.landmarks import SPACING, Landmark, fit_landmark
from batdl.models.remaining_life.pooled import Columns, Pooled, network_ratio
from batdl.models.remaining_life.rows import STEP, Rows
from batdl.training.context import Context

MEMBERS = ("network", "trees blind to age", "trees", "Gaussian process")

_PRIORS = np.array([0.3, 0.3, 1.0, 1.0])  # of the members' weights
_BEYOND_EVIDENCE = np.array([0.5, 0.5, 0, 0])  # the weights at ages where no life is known
_PRIOR_CELLS = 15.0  # what those priors are worth
_AGE_WIDTH = 0.5  # a prior: in log age, how far the rows that set an age's weights reach
_MOST_ROWS, _MOST_REFERENCES = 6000, 1500  # limits on time and on the saved model's size
_LEAST_WEIGHT = 0.02  # a limit: a row of less teaches the forests nothing
_FOLD_TREES = 0.25  # of the trees, for the fits that only set weights


@dataclass(frozen=True, eq=False)
class Correction:
    """What is learned from the training rows.

    Attributes:
        references: Some training rows, which set the scales of the inputs.
        ages, weights: The (ages, MEMBERS) stacking weights.
    """

    references: Features
    pooled: Pooled
    landmarks: Sequence[Landmark]
    ages: np.ndarray
    weights: np.ndarray

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self.references)

    def by_member(self, features: Features, process: Member) -> np.ndarray:
        """(rows, MEMBERS) of log(life / age). Where no process is fitted, the trees stand in."""
        trees, blind = self.pooled.predict(self._columns, features)
        moved = sum(each.correction(process, features, trees) for each in self.landmarks)
        return np.c_[network_ratio(features), blind, trees, trees + moved]

    def stacked(self, by_member: np.ndarray, age: np.ndarray) -> np.ndarray:
        """(rows,) log(life / age)."""
        shares = [np.interp(np.log(age), np.log(self.ages), each) for each in self.weights.T]
        return np.asarray(np.sum(np.transpose(shares) * by_member, axis=1))

    def log_life_ratio(self, features: Features, process: Member) -> np.ndarray:
        return self.stacked(self.by_member(features, process), features["age"][:, 0])

    @classmethod
    def restored(cls, state: State) -> Correction:
        landmarks = [Landmark(**each) for each in state["landmarks"]]
        return cls(**state | {"pooled": Pooled(**state["pooled"]), "landmarks": landmarks})


def fit_corrections(
    rows: Rows,
    ages: np.ndarray,
    fold: np.ndarray,
    groups: np.ndarray,
    process: Member,
    trees: int,
    context: Context,
) -> tuple[Correction, list[Correction], np.ndarray]:
    """The fit to all cells, one without each fold, and each row's log(life / age) out of fold.

    Args:
        ages: Of the landmarks, and of the stacking weights.
        fold, groups: For each cell, its fold and a label that its replicates share.
    """
    references = take(rows.features, _some(np.arange(len(rows.cell)), _MOST_REFERENCES))
    columns = Columns(references)
    used = fold != np.arange(-1, fold.max() + 1)[:, None]
    landmarks: list[list[Landmark]] = []
    for index, age in enumerate(ages.tolist()):
        landmarks += filter(None, [fit_landmark(process, age, rows, used, groups)])
        context.report(0.7 * (index + 1) / len(ages))
    fits = []
    for index, cells in enumerate(used):
        keep = _some(np.flatnonzero(cells[rows.cell] & (rows.weight > _LEAST_WEIGHT)), _MOST_ROWS)
        count = max(round(_FOLD_TREES * trees), 2) if index else trees
        pooled = Pooled.of(columns, rows[keep], count, context.seed)
        own = [each[index] for each in landmarks]
        fits.append(Correction(references, pooled, own, ages, np.empty(0)))

    by_member = np.empty((len(rows.cell), len(MEMBERS)))
    for index, each in enumerate(fits[1:]):
        if (held_out := fold[rows.cell] == index).any():
            by_member[held_out] = each.by_member(take(rows.features, held_out), process)
    errors = by_member - rows.log_life_ratio[:, None]
    weights = np.array([_weights_at(age, rows, errors) for age in ages])
    # Errors out of fold say little of lives that have not ended, so there they set no weights.
    weights += (1 - evidence(rows, ages))[:, None] * (_BEYOND_EVIDENCE - weights)
    whole, *parts = (replace(each, weights=weights) for each in fits)
    return whole, parts, whole.stacked(by_member, rows.age)


def evidence(rows: Rows, ages: np.ndarray) -> np.ndarray:
    """At each age, the share of the cells that reached it whose life is known.

    Two more count as unknown, so that it is small where few did.
    """
    last = rows[np.flatnonzero(np.diff(rows.cell, append=-1))]
    known = np.sum(last.finished & (last.log_life > np.log(ages)[:, None]), axis=1)
    unknown = np.sum(~last.finished & (last.age * SPACING >= ages[:, None]), axis=1)
    return np.asarray(known / (known + unknown + 2))


def near_age(rows: Rows, age: float) -> np.ndarray:
    """A weight for each row, by its distance from this age. A cell's add up to about one."""
    distance = np.log(rows.age / np.clip(age, rows.age.min(), rows.age.max())) / _AGE_WIDTH
    return np.asarray(np.exp(-(distance**2) / 2) * np.log(STEP) / _AGE_WIDTH / np.sqrt(2 * np.pi))


def _weights_at(age: float, rows: Rows, errors: np.ndarray) -> np.ndarray:
    counts = near_age(rows, age) * rows.weight + 1e-12
    size = np.average(np.abs(errors), axis=0, weights=counts).min() + 1e-6
    weights = _PRIORS / _PRIORS.sum()
    for _ in range(4):  # reweighting, so that it is the absolute error that is made small
        each = counts / np.maximum(np.abs(errors @ weights) / size, 0.3)
        weights = stacking_weights(errors * np.sqrt(each)[:, None], _PRIORS, _PRIOR_CELLS, size)
    return weights


def _some(rows: np.ndarray, most: int) -> np.ndarray:
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
