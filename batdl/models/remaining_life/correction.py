"""Correcting the network from a campaign's own cells: two forests and Gaussian processes, by age.

docs/models/remaining-life.md has the equations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from batdl.estimators.member import Member
from batdl.estimators.stacking import stacking_weight
from batdl.features.arrays import Features, take
from batdl.models.censoring import LEAST_WEIGHT
from batdl.models.remaining_life.forests import CURVE_GROUPS, ForestInputs, Forests, network_ratio
from batdl.models.remaining_life.landmarks import SPACING, Landmark, fit_landmark
from batdl.models.remaining_life.rows import STEP, TrainingRows
from batdl.serial import State
from batdl.training.context import Context
from batdl.uncertainty.error_scale import BANDWIDTH, kernel_weights

MEMBERS = ("network", "age-free trees", "trees", "trees and Gaussian process")

_WITHOUT_KNOWN_LIVES = np.array([0.5, 0.5, 0, 0])  # a prior: the weights where no life is known
_PRIOR_UNKNOWN = 2  # a prior: cells of unknown life that count at every age
_MOST_ROWS, _MOST_REFERENCES = 6000, 1500  # limits on time and on the saved model's size
_FOLD_TREES = 0.25  # a limit on time: of the trees, for the fits that only give errors


@dataclass(frozen=True, eq=False)
class Correction:
    """What is learned from the training rows.

    Attributes:
        references: Some training rows, which set the scales of the inputs.
        ages, weights: The (ages, MEMBERS) weights.
        curve_groups, levels: Those of `ForestInputs`.
    """

    references: Features
    forests: Forests
    landmarks: Sequence[Landmark]
    ages: np.ndarray
    weights: np.ndarray
    curve_groups: Sequence[str] = CURVE_GROUPS
    levels: Sequence[str] = ()

    @cached_property
    def _inputs(self) -> ForestInputs:
        return ForestInputs(self.references, self.curve_groups, self.levels)

    def by_member(self, features: Features, process: Member) -> np.ndarray:
        """(rows, MEMBERS) of log(life / age)."""
        trees, age_free = self.forests.predict(self._inputs, features)
        moved = sum(each.correction(process, features, trees) for each in self.landmarks)
        return np.c_[network_ratio(features), age_free, trees, trees + moved]

    def weighted(self, by_member: np.ndarray, age: np.ndarray) -> np.ndarray:
        """(rows,) log(life / age)."""
        shares = [np.interp(np.log(age), np.log(self.ages), each) for each in self.weights.T]
        return np.asarray(np.sum(np.transpose(shares) * by_member, axis=1))

    def log_life_ratio(self, features: Features, process: Member) -> np.ndarray:
        return self.weighted(self.by_member(features, process), features["age"][:, 0])

    @classmethod
    def restored(cls, state: State) -> Correction:
        landmarks = [Landmark(**each) for each in state["landmarks"]]
        return cls(**state | {"forests": Forests(**state["forests"]), "landmarks": landmarks})


def fit_corrections(
    rows: TrainingRows,
    ages: np.ndarray,
    fold: np.ndarray,
    groups: np.ndarray,
    process: Member,
    trees: int,
    context: Context,
) -> tuple[Correction, list[Correction], np.ndarray]:
    """The fit to all cells, one without each fold, and each row's log(life / age) out of fold.

    Args:
        ages: Of the landmarks, and of the weights.
        fold, groups: For each cell, its fold and a label that its replicates share.
    """
    references = take(rows.features, _sample(np.arange(len(rows.cell)), _MOST_REFERENCES))
    inputs = ForestInputs(references)
    used = fold != np.arange(-1, fold.max() + 1)[:, None]
    landmarks: list[list[Landmark]] = []
    for index, age in enumerate(ages.tolist()):
        landmarks += filter(None, [fit_landmark(process, age, rows, used, groups)])
        context.report(0.7 * (index + 1) / len(ages))
    fits = []
    for index, cells in enumerate(used):
        keep = _sample(np.flatnonzero(cells[rows.cell] & (rows.weight > LEAST_WEIGHT)), _MOST_ROWS)
        count = max(round(_FOLD_TREES * trees), 2) if index else trees
        forests = Forests.of(inputs, rows[keep], count, context.seed)
        own = [each[index] for each in landmarks]
        fits.append(Correction(references, forests, own, ages, np.empty(0)))

    by_member = np.empty((len(rows.cell), len(MEMBERS)))
    for index, each in enumerate(fits[1:]):
        if (held_out := fold[rows.cell] == index).any():
            by_member[held_out] = each.by_member(take(rows.features, held_out), process)
    weights = _weights(rows, by_member, ages)
    whole, *parts = (replace(each, weights=weights) for each in fits)
    return whole, parts, whole.weighted(by_member, rows.age)


def known_share(rows: TrainingRows, ages: np.ndarray) -> np.ndarray:
    """At each age, the share of the cells that reached it whose life is known."""
    last = rows[np.flatnonzero(np.diff(rows.cell, append=-1))]
    known = np.sum(last.finished & (last.log_life > np.log(ages)[:, None]), axis=1)
    unknown = np.sum(~last.finished & (last.age * SPACING >= ages[:, None]), axis=1)
    return np.asarray(known / (known + unknown + _PRIOR_UNKNOWN))


def _weights(rows: TrainingRows, by_member: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """(ages, MEMBERS). Errors out of fold set them only as far as the lives at an age are known."""
    *_, without, with_process = by_member.T - rows.log_life_ratio
    # A cell has a row at each step of age, so this makes its rows count about once together.
    per_row = np.log(STEP) / BANDWIDTH / np.sqrt(2 * np.pi)
    counts = kernel_weights(rows.age, ages) * per_row * rows.weight + 1e-12
    process = np.array([stacking_weight(without, with_process, each) for each in counts])
    stacked = np.c_[np.zeros((len(ages), 2)), 1 - process, process]
    known = known_share(rows, ages)[:, None]
    return np.asarray(known * stacked + (1 - known) * _WITHOUT_KNOWN_LIVES)


def _sample(rows: np.ndarray, most: int) -> np.ndarray:
    if len(rows) <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
