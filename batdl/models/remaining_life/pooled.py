"""Four estimates of the life left, learned from all ages at once.

Each predicts *growth*, the logarithm of life over age, from features that are themselves relative
to the age. So what a short-lived cell did at half its life carries over to a long-lived one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.curves.shape import SHAPE_GRID
from batdl.features.trends import Features
from batdl.models.base import State
from batdl.models.ensemble.encoding import Encoder, Summary
from batdl.models.ensemble.member import grouped
from batdl.models.ensemble.trees import descend, grow

MEMBERS = ("line", "typical curve", "linear", "trees")

_FLOOR = 0.03  # growth is fitted as log(growth + this), so that the last cycles do not dominate
_FADE_UNIT = 0.005  # of nominal capacity over the age: a slope is logarithmic beyond it
_MOST_RATIO = 100  # of the life left to the age
_PENALTY = 0.02  # of the ridge, for each row
_CONTEXT = (
    "conditions", "channel_level+channel_rate+channel_late_rate",
    "curve_pace", "curve_pattern+shape+shape_contrast",
)  # fmt: skip
_CONTEXT_WEIGHT = 1.9  # the length of each group of context, beside 16 columns of capacity


def line_growth(features: Features) -> np.ndarray:
    """(rows, 4): the growth if capacity kept its slope over all, 1/2, 1/4 or 1/10 of the record."""
    return np.asarray(
        np.log1p(1 / (_losses(features)[:, :4].clip(0) / _margin(features) + 1 / _MOST_RATIO))
    )


def relative_inputs(features: Features) -> np.ndarray:
    """(rows, 16): the course of capacity, with no unit of age in it."""
    margin, lost = _margin(features), features["first_capacity"] - features["capacity"]
    rates = np.arcsinh(_losses(features) / _FADE_UNIT)
    return np.hstack(
        [
            _squashed(line_growth(features)),
            margin,
            np.log(margin + 0.003),
            lost / np.maximum(lost + margin, 0.01),
            rates,
            np.diff(rates[:, :4]),
            rates[:, 2:3] - rates[:, 4:],
        ]
    )


class Inputs:
    """Turns features into the members' columns, in the light of some training rows."""

    def __init__(self, training: Features) -> None:
        self._encoder = Encoder(_per_age(training))
        self._known = Summary.of(self._own(training))

    def of(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        """The standardised columns of the linear member, and the columns of the trees."""
        known, own = self._known, self._own(features)
        parts = []
        for name, reach, weight in (
            ("relative", 1, 1.0),
            ("absolute", 0, _CONTEXT_WEIGHT / 2**0.5),
        ):
            edge = reach * known.spread[name]
            held = np.clip(own[name], known.low[name] - edge, known.high[name] + edge)
            parts.append(weight * (held - known.median[name]) / known.spread[name])
        context = grouped(self._encoder.guarded(_per_age(features)), _CONTEXT)
        linear = np.hstack([*parts, *(_CONTEXT_WEIGHT * each for each in context)])
        slopes = [features[name] for name in ("fade", "recent_fade")]
        trees = [
            *own.values(),
            *context,
            features["level"],
            features["capacity"],
            1e4 * np.hstack(slopes),
        ]
        return linear, np.hstack(trees)

    @staticmethod
    def _own(features: Features) -> Features:
        absolute = np.hstack([np.log(features["age"]), features["first_capacity"]])
        return {"relative": relative_inputs(features), "absolute": absolute}


@dataclass(frozen=True, eq=False)
class Pooled:
    """The fitted members. The last two learn how the truth departs from the line.

    Attributes:
        shape: The finished cells' typical share of their margin left, over their life.
    """

    shape: np.ndarray | None
    slopes: np.ndarray
    forest: State

    @classmethod
    def of(
        cls,
        features: Features,
        columns: Sequence[np.ndarray],
        growth: np.ndarray,
        shape: np.ndarray | None,
        trees: int,
        seed: int,
    ) -> Pooled:
        departure = _squashed(growth) - _squashed(line_growth(features)[:, 2])
        design, weights = _with_intercept(columns[0]), np.minimum(growth, 0.7) + _FLOOR
        weighted = design.T * weights
        penalty = _PENALTY * weights.sum() * np.eye(design.shape[1])
        slopes = np.linalg.solve(weighted @ design + penalty, weighted @ departure)
        ones = np.ones(len(growth))
        forest = grow(columns[1], departure, ones, trees, seed, max_depth=24, min_samples_leaf=2)
        return cls(shape, slopes, forest)

    def predict(
        self, features: Features, columns: Sequence[np.ndarray], eol_fraction: float
    ) -> np.ndarray:
        """(rows, members) growth."""
        line = line_growth(features)[:, 2]
        departures = _with_intercept(columns[0]) @ self.slopes, descend(self.forest, columns[1])
        learned = [np.exp(_squashed(line) + each) - _FLOOR for each in departures]
        growth = np.column_stack([line, self._along_shape(features, eol_fraction, line), *learned])
        return np.asarray(np.clip(growth, 1e-4, np.log1p(_MOST_RATIO)))

    def _along_shape(self, features: Features, eol_fraction: float, line: np.ndarray) -> np.ndarray:
        """The typical curve, stretched to pass through the cell's latest point."""
        if self.shape is None:
            return line
        whole = np.maximum(features["first_capacity"] - eol_fraction, 1e-3)
        left = (np.hstack([features["capacity"], features["level"]]) - eol_fraction) / whole
        shares = np.interp(-left, 1e-6 * SHAPE_GRID - self.shape, SHAPE_GRID).clip(0.02)
        return np.asarray(np.log(shares[:, 1] / shares[:, 0]))


def rows_of(columns: Sequence[np.ndarray], keep: np.ndarray) -> list[np.ndarray]:
    return [each[keep] for each in columns]


def _margin(features: Features) -> np.ndarray:
    return np.maximum(features["capacity"] - features["level"], 1e-4)


def _losses(features: Features) -> np.ndarray:
    """(rows, 5): what each slope would lose over the whole age."""
    slopes = np.hstack([features[name] for name in ("fade", "recent_fade", "opening_fade")])
    return np.asarray(-slopes * features["age"])


def _per_age(features: Features) -> Features:
    rates = {"channel_rate", "channel_late_rate"} & set(features)
    return features | {name: features[name] * features["age"] for name in rates}


def _squashed(growth: np.ndarray) -> np.ndarray:
    return np.log(growth + _FLOOR)


def _with_intercept(columns: np.ndarray) -> np.ndarray:
    return np.hstack([np.full((len(columns), 1), 100.0), columns])  # so it is all but unpenalised
