"""Two forests that learn from the rows of all ages at once.

Their inputs are mostly relative to the age, so what a short-lived cell did at half its life carries
over to a long-lived one. Both learn how `to_target` of log(life / age) departs from a baseline.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.estimators.forest import fit_forest, predict_forest
from batdl.features.arrays import Features, length
from batdl.features.blocks import Encoder, grouped
from batdl.models.remaining_life.rows import TrainingRows
from batdl.serial import State

CURVE_GROUPS = ("curve_rate", "shape_curvature")
_COVARIATE_GROUPS = ("conditions", "channel_level+channel_rate+channel_late_rate")

# Priors.
_TARGET_OFFSET = 0.03  # so that the last cycles of a life do not dominate
_MARGIN_OFFSET = 0.003  # of nominal capacity: the same for the margin above end of life
_LOSS_UNIT = 0.005  # of nominal capacity over the age: a slope is logarithmic beyond it
_BASELINES = ((0.0, 1.0), (0.5, 0.3))  # each forest's shares of the network and of the line
_TREE_SETTINGS = {"max_depth": 24, "min_samples_leaf": 2}

_MOST_RATIO = 100  # a limit: of the life left to the age


def to_target(log_life_ratio: np.ndarray) -> np.ndarray:
    return np.log(log_life_ratio + _TARGET_OFFSET)


def from_target(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(np.exp(values) - _TARGET_OFFSET, 1e-4, np.log1p(_MOST_RATIO)))


def network_ratio(features: Features) -> np.ndarray:
    """(rows,): the network's log(life / age)."""
    return np.asarray(np.logaddexp(0, features["network"][:, 0]))


def linear_ratio(features: Features, span: str = "last_quarter") -> np.ndarray:
    """(rows,): log(life / age), if capacity goes on falling at its slope over this span."""
    loss = np.maximum(_losses(features)[span], 0)
    return np.asarray(np.log1p(1 / (loss / _margin(features) + 1 / _MOST_RATIO)))


def relative_inputs(features: Features) -> dict[str, np.ndarray]:
    """Named (rows,) inputs that describe the fade so far, with no unit of age in them."""
    margin, lost = _margin(features), (features["first_capacity"] - features["capacity"])[:, 0]
    rates = {span: np.arcsinh(loss / _LOSS_UNIT) for span, loss in _losses(features).items()}
    spans = ("whole", "second_half", "last_quarter", "last_tenth")
    pairs = [*zip(spans[1:], spans, strict=False), ("last_quarter", "first_quarter")]
    return {
        **{f"linear life, {span}": to_target(linear_ratio(features, span)) for span in spans},
        "margin": margin,
        "log margin": np.log(margin + _MARGIN_OFFSET),
        "share of margin used": lost / np.maximum(lost + margin, 0.01),
        **{f"rate, {span}": rate for span, rate in rates.items()},
        **{
            f"rate, {later} over {earlier}": rates[later] - rates[earlier]
            for later, earlier in pairs
        },
    }


class ForestInputs:
    """Turns features into the forests' columns, on the scales of some training rows.

    Args:
        curve_groups: The blocks of discharge curves that they read.
        levels: Features that they read as they are. Only models of earlier versions have any.
    """

    def __init__(
        self,
        training: Features,
        curve_groups: Sequence[str] = CURVE_GROUPS,
        levels: Sequence[str] = (),
    ) -> None:
        self._curve_groups, self._levels = curve_groups, levels
        self._encoder = Encoder(_per_age(training), [*_COVARIATE_GROUPS, *curve_groups])

    def of(self, features: Features) -> Features:
        """Groups of columns. Only `age` and `slopes` have a unit of age in them."""
        blocks, none = self._encoder.encode(_per_age(features)), np.empty((length(features), 0))
        return {
            "relative": np.column_stack(list(relative_inputs(features).values())),
            "age": np.log(features["age"]),
            "levels": np.hstack([none, *(features[name] for name in self._levels)]),
            "slopes": 1e4 * np.c_[features["fade"], features["recent_fade"]],  # trees use float32
            "covariates": np.hstack([none, *grouped(blocks, _COVARIATE_GROUPS)]),
            "curves": np.hstack([none, *grouped(blocks, self._curve_groups)]),
        }

    def with_baselines(self, features: Features) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each forest's columns, and the baseline that it corrects."""
        groups = self.of(features)
        network, line = to_target(network_ratio(features)), to_target(linear_ratio(features))
        with_unit = groups.pop("age"), groups.pop("slopes")
        age_free = np.column_stack(
            [*groups.values(), network, network - line, features["network_spread"]]
        )
        baselines = np.array(_BASELINES) @ [network, line]
        return [(np.hstack([age_free, *with_unit]), baselines[0]), (age_free, baselines[1])]


@dataclass(frozen=True, eq=False)
class Forests:
    """The first corrects a straight line.

    The second is for cells older than any that has finished. It reads nothing that has a unit of
    age, and its baseline is nearer to the network.
    """

    forests: Sequence[State]

    @classmethod
    def of(cls, inputs: ForestInputs, rows: TrainingRows, trees: int, seed: int) -> Forests:
        target = to_target(rows.log_life_ratio)
        return cls(
            [
                fit_forest(columns, target - baseline, rows.weight, trees, seed, **_TREE_SETTINGS)
                for columns, baseline in inputs.with_baselines(rows.features)
            ]
        )

    def predict(self, inputs: ForestInputs, features: Features) -> np.ndarray:
        """(2, rows): log(life / age) by each forest."""
        parts = zip(self.forests, inputs.with_baselines(features), strict=True)
        targets = [baseline + predict_forest(each, columns) for each, (columns, baseline) in parts]
        return from_target(np.array(targets))


def _margin(features: Features) -> np.ndarray:
    return np.maximum(features["capacity"] - features["level"], 1e-4)[:, 0]


def _losses(features: Features) -> dict[str, np.ndarray]:
    """What the slope over each span would lose over the whole age."""
    spans = ("whole", "second_half", "last_quarter", "last_tenth", "first_quarter")
    slopes = np.c_[features["fade"], features["recent_fade"], features["opening_fade"]]
    return dict(zip(spans, (-slopes * features["age"]).T, strict=True))


def _per_age(features: Features) -> Features:
    rates = {"channel_rate", "channel_late_rate"} & set(features)
    return features | {name: features[name] * features["age"] for name in rates}
