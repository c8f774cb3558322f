"""The saved members and their interval. Each predicts *growth*, which is log(life / age)."""

from __future__ import annotations

import numpy as np

from batdl.curves.shape import SHAPE_GRID
from batdl.features.trends import Features
from batdl.models.base import State
from batdl.models.ensemble.encoding import Summary
from batdl.models.ensemble.member import Member
from batdl.models.ensemble.trees import descend
from batdl.models.remaining_life.interval import log_life_left
from batdl.models.remaining_life.landmarks import Landmark
from batdl.models.remaining_life.pooled import Columns, linear_life_ratios, squashed, unsquashed

# Every number in this module is as it was when those models were saved.


def extrapolated(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Each row's growth by its own trend, and its half-width in log life left."""
    line = log_life_left(linear_life_ratios(features)[:, 2])
    left = 0.54 + 1.41 * line - 0.88 * np.maximum(line, 0)
    return np.log1p(np.exp(left)), np.full(len(left), 1.89)


class Forecaster:
    """The pooled members, stacked by age, with the landmarks' correction."""

    def __init__(self, state: State) -> None:
        self._state, self._columns = state, Columns(state["references"])
        self._known = Summary.of(_own(self._columns.of(state["references"])))
        self._landmarks = [Landmark(**each) for each in state["landmarks"]]

    def growth(self, features: Features, process: Member) -> tuple[np.ndarray, np.ndarray]:
        """Each row's growth, and its half-width in log life left."""
        state = self._state
        youngest = np.quantile(state["references"]["age"], 0.02)
        lift = np.log(np.maximum(youngest / features["age"][:, 0], 1))
        features = features | {"age": np.maximum(features["age"], youngest)}
        age, by_member = np.log(features["age"][:, 0]), self._by_member(features)
        shares = [np.interp(age, np.log(state["ages"]), each) for each in state["weights"].T]
        pooled = np.sum(np.transpose(shares) * by_member, axis=1)
        growth = pooled + sum(
            each.correction(process, features, pooled) for each in self._landmarks
        )
        unknown = np.interp(age, np.log(state["ages"]), state["unknown"])
        own = self._half_width(age, growth, by_member)
        return growth + lift, np.hypot(own, 0.35 * (unknown**2 + np.minimum(lift, 2)))

    def _by_member(self, features: Features) -> np.ndarray:
        """(rows, 5): the line, the typical curve, the ridge and the two forests."""
        pooled, columns = self._state["pooled"], self._columns.of(features)
        curve = line = squashed(linear_life_ratios(features)[:, 2])
        if (shape := pooled["shape"]) is not None:
            level = features["level"]
            left = (features["capacity"] - level) / np.maximum(
                features["first_capacity"] - level, 1e-3
            )
            shares = np.interp(-np.c_[left, 0 * left], 1e-6 * SHAPE_GRID - shape, SHAPE_GRID).clip(
                0.02
            )
            curve = squashed(np.log(shares[:, 1] / shares[:, 0]).clip(0))
        starts = np.c_[curve, curve - line]
        plain = np.hstack([values for name, values in columns.items() if name != "curves"])
        trees = descend(pooled["forest"], np.c_[plain, columns["curves"], starts])
        cautious = descend(pooled["cautious_forest"], np.c_[plain, starts])
        linear = line + self._ridge_inputs(columns) @ pooled["slopes"]
        mixed = line + pooled["mix"] * (curve - line) + cautious
        return unsquashed(np.c_[line, curve, linear, 0.5 * line + trees, mixed])

    def _ridge_inputs(self, columns: Features) -> np.ndarray:
        known, own, scaled = self._known, _own(columns), []
        for name, reach, weight in (("relative", 1, 1.0), ("absolute", 0, 1.9 / 2**0.5)):
            edge = reach * known.spread[name]
            held = np.clip(own[name], known.low[name] - edge, known.high[name] + edge)
            scaled.append(weight * (held - known.median[name]) / known.spread[name])
        context = 1.9 * np.c_[columns["covariates"], columns["curves"]]
        return np.hstack([np.full((len(context), 1), 100.0), *scaled, context])

    def _half_width(self, age: np.ndarray, growth: np.ndarray, by_member: np.ndarray) -> np.ndarray:
        interval = self._state["interval"]
        spread = np.abs(log_life_left(by_member[:, -3:]) - log_life_left(growth)[:, None]).mean(1)
        inputs = np.c_[age, np.log(growth + 0.01), np.log(spread + 0.05)]
        held = np.clip(inputs, *interval["span"]) - interval["centre"]
        size = np.exp(np.c_[np.ones(len(held)), held, held[:, :2] ** 2] @ interval["slopes"])
        return np.asarray(np.clip(interval["bound"] * size, 0.05, 2.3))


def _own(columns: Features) -> Features:
    absolute = np.c_[columns["age"], columns["levels"][:, 0]]
    return {"relative": columns["relative"], "absolute": absolute}
