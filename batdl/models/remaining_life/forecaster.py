"""From a row of features to the life left and its interval: the members, stacked out of fold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batdl.curves.shape import fade_shape
from batdl.features.trends import Features
from batdl.models.base import State
from batdl.models.ensemble.encoding import length, take
from batdl.models.ensemble.member import Member
from batdl.models.ensemble.stacking import stacking_weights
from batdl.models.remaining_life.interval import Interval, interval_inputs, log_remaining
from batdl.models.remaining_life.landmarks import SPACING, Landmark, fit_landmark
from batdl.models.remaining_life.moments import Moments
from batdl.models.remaining_life.pooled import Inputs, Pooled
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.uncertainty.calibration import replicate_groups

_PRIORS = np.array([0.1, 0.2, 0.3, 1.0, 1.0])  # of pooled.MEMBERS
_PRIOR_CELLS = 15.0
_AGE_WIDTH = 0.5  # in log age: how far the rows that set an age's weights reach
_MOST_ROWS, _MOST_REFERENCES = 6000, 1500
_FOLD_TREES = 0.25  # of the trees
_OWN_SCATTER, _FORECAST_SCATTER = 0.08, 0.25  # of log life; the latter for each unit of growth
_YOUNGEST = 0.02  # the quantile of the rows' ages below which they are too few
_UNSEEN = 0.35  # what is added to the half-width at an age where no life is known yet


@dataclass(frozen=True, eq=False)
class Forecaster:
    """What is learned from the training rows.

    Attributes:
        references: Some training rows, which set the scales of the inputs.
        ages, weights: The (ages, members) stacking weights of the pooled members.
        unknown: At each of those ages, the share of the cells then alive that are still running.
    """

    references: Features
    pooled: Pooled
    ages: np.ndarray
    weights: np.ndarray
    landmarks: Sequence[Landmark]
    interval: Interval
    unknown: np.ndarray

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.references)

    def growth(
        self, features: Features, process: Member, eol_fraction: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's growth, and the half-width of its interval in log life left."""
        # A cell younger than any row is forecast as if it were that old, and with more doubt.
        youngest = np.quantile(self.references["age"], _YOUNGEST)
        lift = np.log(np.maximum(youngest / features["age"][:, 0], 1))
        features = features | {"age": np.maximum(features["age"], youngest)}
        age = features["age"][:, 0]
        by_member = self.pooled.predict(self.inputs.of(features), eol_fraction)
        pooled = _stacked(by_member, age, self.ages, self.weights)
        growth = pooled + sum(each.correction(process, features, pooled) for each in self.landmarks)
        own = self.interval.half_width(interval_inputs(age, growth, by_member))
        unknown = np.interp(np.log(age), np.log(self.ages), self.unknown)
        return growth + lift, np.hypot(own, _UNSEEN * (unknown**2 + np.minimum(lift, 2)))

    @classmethod
    def restored(cls, state: State) -> Forecaster:
        parts = {
            "pooled": Pooled(**state["pooled"]),
            "landmarks": [Landmark(**each) for each in state["landmarks"]],
            "interval": Interval(**state["interval"]),
        }
        return cls(**state | parts)


def fit_forecaster(
    examples: Sequence[Example],
    moments: Moments,
    landmark_ages: np.ndarray,
    fold: np.ndarray,
    settings: tuple[Member, int, float],
    context: Context,
) -> tuple[Forecaster, np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The forecaster, each row's growth and half-width out of fold, and each cell's label.

    Args:
        settings: The landmarks' process, the number of trees, and `eol_fraction`.
    """
    process, trees, eol_fraction = settings
    known, age = np.isfinite(moments.growth), moments.age
    references = take(moments.features, _some(np.flatnonzero(known), _MOST_REFERENCES))
    inputs = Inputs(references)
    own = inputs.of(moments.features) | {"growth": moments.growth}
    others = inputs.of(moments.features | {"level": moments.other[:, :1]})
    others["growth"] = moments.other[:, 1]
    ended = np.flatnonzero([each.fade.life is not None for each in examples])
    shapes = np.array([fade_shape(examples[index], -np.inf) for index in ended.tolist()])

    def fit(held_out: int, count: int) -> Pooled:
        used = fold[moments.cell] != held_out
        first, second = (
            take(rows, _some(np.flatnonzero(used & np.isfinite(rows["growth"])), _MOST_ROWS))
            for rows in (own, others)
        )
        kept = shapes[fold[ended] != held_out]
        shape = np.median(kept, axis=0) if len(kept) else None
        return Pooled.of(first, second, shape, eol_fraction, count, context.seed)

    whole = fit(-1, trees)
    by_member = np.empty((len(age), len(_PRIORS)))
    for each in np.unique(fold[moments.cell]):
        rows = fold[moments.cell] == each
        part = fit(each, max(round(_FOLD_TREES * trees), 2)) if known[~rows].any() else whole
        by_member[rows] = part.predict(take(own, rows), eol_fraction)
    context.report(0.3)
    errors = (by_member - moments.growth[:, None])[known]
    weights = np.array([_weights_at(each, age[known], errors) for each in landmark_ages])
    # Errors out of fold say nothing of lives that have not ended, so there the cautious trees rule.
    unknown = _still_running(examples, landmark_ages)
    weights += unknown[:, None] * (np.eye(len(_PRIORS))[-1] - weights)
    pooled = _stacked(by_member, age, landmark_ages, weights)

    labels = _labels(examples, moments, whole, inputs, (landmark_ages, weights), eol_fraction)
    landmarks, growth, groups = [], pooled.copy(), replicate_groups(examples)
    for index, each in enumerate(landmark_ages):
        if found := fit_landmark(process, float(each), moments, pooled, labels, fold, groups):
            landmarks.append(found[0])
            growth += found[1]
        context.report(0.3 + 0.7 * (index + 1) / len(landmark_ages))

    sizes = interval_inputs(age, growth, by_member)
    missed = log_remaining(growth[known]) - log_remaining(moments.growth[known])
    interval = Interval.of(sizes[known], missed, len(set(groups[moments.cell[known]])))
    fitted = Forecaster(references, whole, landmark_ages, weights, landmarks, interval, unknown)
    return fitted, growth, interval.half_width(sizes), labels


def _some(rows: np.ndarray, most: int) -> np.ndarray:
    return (
        rows if len(rows) <= most else np.sort(np.random.default_rng(0).choice(rows, most, False))
    )


def _still_running(examples: Sequence[Example], ages: np.ndarray) -> np.ndarray:
    """Of the cells that reached each age, the share whose life is unknown; one if none did."""
    ends = np.array([each.fade.life or each.fade.last_cycle for each in examples])
    running = np.array([each.fade.life is None for each in examples])
    unknown = np.sum((ends * SPACING >= ages[:, None]) & running, axis=1) + 0.5
    return np.asarray(unknown / (unknown + np.sum((ends > ages[:, None]) & ~running, axis=1)))


def _weights_at(landmark: float, age: np.ndarray, errors: np.ndarray) -> np.ndarray:
    distance = np.log(age / np.clip(landmark, age.min(), age.max())) / _AGE_WIDTH
    counts = np.exp(-(distance**2) / 2) / 7  # a cell has about seven rows within that reach
    size = np.average(np.abs(errors), axis=0, weights=counts).min() + 1e-6
    weights = _PRIORS / _PRIORS.sum()
    for _ in range(4):  # reweighting, so that it is the absolute error that is made small
        each = counts / np.maximum(np.abs(errors @ weights) / size, 0.3)
        weights = stacking_weights(errors * np.sqrt(each)[:, None], _PRIORS, _PRIOR_CELLS, size)
    return weights


def _stacked(
    by_member: np.ndarray, age: np.ndarray, ages: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    shares = np.column_stack([np.interp(np.log(age), np.log(ages), each) for each in weights.T])
    return np.asarray(np.sum(shares * by_member, axis=1))


def _labels(
    examples: Sequence[Example],
    moments: Moments,
    pooled: Pooled,
    inputs: Inputs,
    stack: tuple[np.ndarray, np.ndarray],
    eol_fraction: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log life and weight. A running cell's is its forecast, and weighs less."""
    log_life = np.log([each.fade.life or max(each.fade.last_cycle, 1e-6) for each in examples])
    weights = np.array([float(each.fade.life is not None) for each in examples])
    last = np.flatnonzero((np.diff(moments.cell, append=-1) != 0) & ~moments.final)
    if len(last):
        now = take(moments.features, last)
        now["level"] = np.full((length(now), 1), eol_fraction)
        by_member = pooled.predict(inputs.of(now), eol_fraction)
        growth = _stacked(by_member, moments.age[last], *stack)
        log_life[moments.cell[last]] = np.log(moments.age[last]) + growth
        weights[moments.cell[last]] = 1 / (1 + (_FORECAST_SCATTER * growth / _OWN_SCATTER) ** 2)
    return log_life, weights
