"""Two forests that learn from the rows of all ages at once.

Their inputs are mostly relative to the age, so what a short-lived cell did at half its life carries
over to a long-lived one. Both predict log(life / age), by way of log(that + `_FLOOR`).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.features.trends import Features
from batdl.models.base import State
from batdl.models.ensemble.encoding import Encoder, length
from batdl.models.ensemble.member import grouped
from batdl.models.ensemble.trees import descend, grow
from batdl.models.remaining_life.rows import Rows

# All of these are priors.
_FLOOR = 0.03  # so that the last cycles of a life do not dominate
_FADE_UNIT = 0.005  # of nominal capacity over the age: a slope is logarithmic beyond it
_STARTS = ((0.0, 1.0), (0.5, 0.3))  # each forest's start: shares of the network and of the line

_MOST_RATIO = 100  # a limit: of the life left to the age
_COVARIATES = ("conditions", "channel_level+channel_rate+channel_late_rate")
_CURVES = ("curve_pace", "curve_pattern+shape+shape_contrast")


def linear_life_ratios(features: Features) -> np.ndarray:
    """(rows, 4): log(life / age) at the slope of all, 1/2, 1/4 or 1/10 of the record."""
    return np.asarray(
        np.log1p(1 / (_losses(features)[:, :4].clip(0) / _margin(features) + 1 / _MOST_RATIO))
    )


def relative_inputs(features: Features) -> np.ndarray:
    """(rows, 16): the course of capacity, with no unit of age in it."""
    margin, lost = _margin(features), features["first_capacity"] - features["capacity"]
    rates = np.arcsinh(_losses(features) / _FADE_UNIT)
    return np.hstack(
        [
            squashed(linear_life_ratios(features)),
            margin,
            np.log(margin + 0.003),
            lost / np.maximum(lost + margin, 0.01),
            rates,
            np.diff(rates[:, :4]),
            rates[:, 2:3] - rates[:, 4:],
        ]
    )


def network_ratio(features: Features) -> np.ndarray:
    """(rows,): the network's log(life / age)."""
    return np.asarray(np.logaddexp(0, features["network"][:, 0]))


class Columns:
    """Turns features into the forests' columns, in the light of some training rows."""

    def __init__(self, training: Features) -> None:
        self._encoder = Encoder(_per_age(training))

    def of(self, features: Features) -> Features:
        """Groups of columns. Only `age` and `slopes` have a unit of age in them."""
        blocks, none = self._encoder.guarded(_per_age(features)), np.empty((length(features), 0))
        return {
            "relative": relative_inputs(features),
            "age": np.log(features["age"]),
            "levels": np.hstack(
                [features[name] for name in ("first_capacity", "level", "capacity")]
            ),
            "slopes": 1e4 * np.c_[features["fade"], features["recent_fade"]],  # trees use float32
            "covariates": np.hstack([none, *grouped(blocks, _COVARIATES)]),
            "curves": np.hstack([none, *grouped(blocks, _CURVES)]),
        }


@dataclass(frozen=True, eq=False)
class Pooled:
    """Extremely randomised trees, on how the truth departs from a simple start.

    The first forest starts from a straight line. The second is for cells older than any that has
    finished: it is not told the age, and it starts nearer to the network.
    """

    forests: Sequence[State]

    @classmethod
    def of(cls, columns: Columns, rows: Rows, trees: int, seed: int) -> Pooled:
        target = squashed(rows.log_life_ratio)
        return cls(
            [
                grow(
                    inputs,
                    target - start,
                    rows.weight,
                    trees,
                    seed,
                    max_depth=24,
                    min_samples_leaf=2,
                )
                for inputs, start in _inputs_and_starts(columns, rows.features)
            ]
        )

    def predict(self, columns: Columns, features: Features) -> np.ndarray:
        """(2, rows): log(life / age) by each forest."""
        parts = zip(self.forests, _inputs_and_starts(columns, features), strict=True)
        return unsquashed(
            np.array([start + descend(each, inputs) for each, (inputs, start) in parts])
        )


def _inputs_and_starts(columns: Columns, features: Features) -> list[tuple[np.ndarray, np.ndarray]]:
    groups = columns.of(features)
    network, line = squashed(network_ratio(features)), squashed(linear_life_ratios(features)[:, 2])
    with_unit = groups.pop("age"), groups.pop("slopes")
    shared = np.column_stack(
        [*groups.values(), network, network - line, features["network_spread"]]
    )
    starts = np.array(_STARTS) @ [network, line]
    return [(np.hstack([shared, *with_unit]), starts[0]), (shared, starts[1])]


def squashed(log_life_ratio: np.ndarray) -> np.ndarray:
    return np.log(log_life_ratio + _FLOOR)


def unsquashed(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(np.exp(values) - _FLOOR, 1e-4, np.log1p(_MOST_RATIO)))


def _margin(features: Features) -> np.ndarray:
    return np.maximum(features["capacity"] - features["level"], 1e-4)


def _losses(features: Features) -> np.ndarray:
    """(rows, 5): what each slope would lose over the whole age."""
    slopes = np.hstack([features[name] for name in ("fade", "recent_fade", "opening_fade")])
    return np.asarray(-slopes * features["age"])


def _per_age(features: Features) -> Features:
    rates = {"channel_rate", "channel_late_rate"} & set(features)
    return features | {name: features[name] * features["age"] for name in rates}
