"""The saved members and their interval. Each predicts log(life / age)."""

from __future__ import annotations

import numpy as np

from batdl.compat.saved_models import CURVE_GROUPS, LEVELS
from batdl.curves.shape import SHAPE_GRID
from batdl.estimators.forest import predict_forest
from batdl.estimators.member import Member
from batdl.features.arrays import ColumnStatistics, Features
from batdl.models.remaining_life.forests import ForestInputs, from_target, linear_ratio, to_target
from batdl.models.remaining_life.interval import log_life_left
from batdl.models.remaining_life.landmarks import Landmark
from batdl.serial import State

# Every number in this module is as it was when those models were saved.


def extrapolated(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log(life / age) by its own trend, and its half-width in log life left."""
    line = log_life_left(linear_ratio(features))
    left = 0.54 + 1.41 * line - 0.88 * np.maximum(line, 0)
    return np.log1p(np.exp(left)), np.full(len(left), 1.89)


class Forecaster:
    """The pooled members, stacked by age, with the landmarks' correction."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._columns = ForestInputs(state["references"], CURVE_GROUPS, LEVELS)
        self._known = {
            name: ColumnStatistics(x)
            for name, x in _own(self._columns.of(state["references"])).items()
        }
        self._landmarks = [Landmark(**each) for each in state["landmarks"]]

    def predict(self, features: Features, process: Member) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log(life / age), and its half-width in log life left."""
        state = self._state
        youngest = np.quantile(state["references"]["age"], 0.02)
        lift = np.log(np.maximum(youngest / features["age"][:, 0], 1))
        features = features | {"age": np.maximum(features["age"], youngest)}
        age, by_member = np.log(features["age"][:, 0]), self._by_member(features)
        shares = [np.interp(age, np.log(state["ages"]), each) for each in state["weights"].T]
        pooled = np.sum(np.transpose(shares) * by_member, axis=1)
        ratio = pooled + sum(each.correction(process, features, pooled) for each in self._landmarks)
        unknown = np.interp(age, np.log(state["ages"]), state["unknown"])
        own = self._half_width(age, ratio, by_member)
        return ratio + lift, np.hypot(own, 0.35 * (unknown**2 + np.minimum(lift, 2)))

    def _by_member(self, features: Features) -> np.ndarray:
        """(rows, 5): the line, the typical curve, the ridge and the two forests."""
        pooled, columns = self._state["pooled"], self._columns.of(features)
        curve = line = to_target(linear_ratio(features))
        if (shape := pooled["shape"]) is not None:
            level = features["level"]
            left = (features["capacity"] - level) / np.maximum(
                features["first_capacity"] - level, 1e-3
            )
            shares = np.interp(-np.c_[left, 0 * left], 1e-6 * SHAPE_GRID - shape, SHAPE_GRID).clip(
                0.02
            )
            curve = to_target(np.log(shares[:, 1] / shares[:, 0]).clip(0))
        starts = np.c_[curve, curve - line]
        plain = np.hstack([values for name, values in columns.items() if name != "curves"])
        trees = predict_forest(pooled["forest"], np.c_[plain, columns["curves"], starts])
        cautious = predict_forest(pooled["cautious_forest"], np.c_[plain, starts])
        linear = line + self._ridge_inputs(columns) @ pooled["slopes"]
        mixed = line + pooled["mix"] * (curve - line) + cautious
        return from_target(np.c_[line, curve, linear, 0.5 * line + trees, mixed])

    def _ridge_inputs(self, columns: Features) -> np.ndarray:
        known, own, scaled = self._known, _own(columns), []
        for name, margin, weight in (("relative", 1, 1.0), ("absolute", 0, 1.9 / 2**0.5)):
            held = known[name].clipped(own[name], margin)
            scaled.append(weight * (held - known[name].median) / known[name].spread)
        context = 1.9 * np.c_[columns["covariates"], columns["curves"]]
        return np.hstack([np.full((len(context), 1), 100.0), *scaled, context])

    def _half_width(self, age: np.ndarray, ratio: np.ndarray, by_member: np.ndarray) -> np.ndarray:
        interval = self._state["interval"]
        spread = np.abs(log_life_left(by_member[:, -3:]) - log_life_left(ratio)[:, None]).mean(1)
        inputs = np.c_[age, np.log(ratio + 0.01), np.log(spread + 0.05)]
        held = np.clip(inputs, *interval["span"]) - interval["centre"]
        size = np.exp(np.c_[np.ones(len(held)), held, held[:, :2] ** 2] @ interval["slopes"])
        return np.asarray(np.clip(interval["bound"] * size, 0.05, 2.3))


def _own(columns: Features) -> Features:
    absolute = np.c_[columns["age"], columns["levels"][:, 0]]
    return {"relative": columns["relative"], "absolute": absolute}
