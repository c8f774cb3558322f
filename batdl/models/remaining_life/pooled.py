"""Five estimates of the life left, learned from all ages at once.

Each predicts *growth*, the logarithm of life over age, from features that are themselves relative
to the age. So what a short-lived cell did at half its life carries over to a long-lived one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.curves.shape import SHAPE_GRID
from batdl.features.trends import Features
from batdl.models.base import State
from batdl.models.ensemble.encoding import Encoder, Summary, join
from batdl.models.ensemble.member import grouped
from batdl.models.ensemble.trees import descend, grow

MEMBERS = ("line", "typical curve", "linear", "trees", "cautious trees")

_FLOOR = 0.03  # growth is fitted as log(growth + this), so that the last cycles do not dominate
_FADE_UNIT = 0.005  # of nominal capacity over the age: a slope is logarithmic beyond it
_MOST_RATIO = 100  # of the life left to the age
_PENALTY = 0.02  # of the ridge, for each row
_LINE_SHARE = 0.5  # in what the trees start from: it guides them, yet is far off before a knee
_LATER = (0.05, 1.0)  # the growths of rows late enough in life for their own curve to tell
_COVARIATES = ("conditions", "channel_level+channel_rate+channel_late_rate")
_CURVES = ("curve_pace", "curve_pattern+shape+shape_contrast")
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

    def of(self, features: Features) -> Features:
        """The features, with the columns of the linear member and those of the two forests."""
        known, own = self._known, self._own(features)
        scaled = []
        for name, reach, weight in (
            ("relative", 1, 1.0),
            ("absolute", 0, _CONTEXT_WEIGHT / 2**0.5),
        ):
            edge = reach * known.spread[name]
            held = np.clip(own[name], known.low[name] - edge, known.high[name] + edge)
            scaled.append(weight * (held - known.median[name]) / known.spread[name])
        blocks = self._encoder.guarded(_per_age(features))
        covariates, curves = grouped(blocks, _COVARIATES), grouped(blocks, _CURVES)
        slopes = 1e4 * np.hstack([features["fade"], features["recent_fade"]])  # trees use float32
        cautious = np.hstack(
            [*own.values(), features["level"], features["capacity"], slopes, *covariates]
        )
        intercept = np.full((len(slopes), 1), 100.0)  # so large that it is all but unpenalised
        context = [_CONTEXT_WEIGHT * each for each in (*covariates, *curves)]
        return {name: features[name] for name in ("first_capacity", "capacity", "level")} | {
            "line": line_growth(features)[:, 2],
            "linear": np.hstack([intercept, *scaled, *context]),
            "trees": np.hstack([cautious, *curves]),
            "cautious": cautious,
        }

    @staticmethod
    def _own(features: Features) -> Features:
        absolute = np.hstack([np.log(features["age"]), features["first_capacity"]])
        return {"relative": relative_inputs(features), "absolute": absolute}


@dataclass(frozen=True, eq=False)
class Pooled:
    """The fitted members. The last three learn how the truth departs from a simple start.

    The cautious trees are for lives longer than any that have ended. They start from whichever mix
    of the line and the typical curve suits the campaign, learn from other levels than end of life
    too, and read no discharge curve, which may show no more than the early deaths' batch.

    Attributes:
        shape: The finished cells' typical share of their margin left, over their life.
        mix: The typical curve's share in that start.
    """

    shape: np.ndarray | None
    slopes: np.ndarray
    forest: State
    mix: float
    cautious_forest: State

    @classmethod
    def of(
        cls,
        own: Features,
        others: Features,
        shape: np.ndarray | None,
        eol_fraction: float,
        trees: int,
        seed: int,
    ) -> Pooled:
        """Fit to `Inputs.of` some rows, with their `growth`; `others` count to other levels."""

        def forest(columns: np.ndarray, rows: Features, of_line: float, of_curve: float) -> State:
            line, curve = _starts(rows, shape, eol_fraction)
            departure = _squashed(rows["growth"]) - of_line * line - of_curve * curve
            inputs, weights = np.c_[columns, curve, curve - line], np.ones(len(line))
            return grow(inputs, departure, weights, trees, seed, max_depth=24, min_samples_leaf=2)

        growth, (line, curve) = own["growth"], _starts(own, shape, eol_fraction)
        weights, departure = np.minimum(growth, 0.7) + _FLOOR, _squashed(growth) - line
        weighted = own["linear"].T * weights
        penalty = _PENALTY * weights.sum() * np.eye(len(weighted))
        slopes = np.linalg.solve(weighted @ own["linear"] + penalty, weighted @ departure)
        mixes, later = np.linspace(0, 1, 11), (growth > _LATER[0]) & (growth < _LATER[1])
        mix = float(mixes[np.argmin(np.abs(departure - np.outer(mixes, curve - line)) @ later)])
        both = join([own, others])
        return cls(
            shape,
            slopes,
            forest(own["trees"], own, _LINE_SHARE, 0),
            mix,
            forest(both["cautious"], both, 1 - mix, mix),
        )

    def predict(self, rows: Features, eol_fraction: float) -> np.ndarray:
        """(rows, members) growth, from `Inputs.of` the rows."""
        line, curve = _starts(rows, self.shape, eol_fraction)
        trees, cautious = (
            descend(forest, np.c_[rows[name], curve, curve - line])
            for forest, name in ((self.forest, "trees"), (self.cautious_forest, "cautious"))
        )
        departures = [0 * line, curve - line, rows["linear"] @ self.slopes]
        departures.append(trees - (1 - _LINE_SHARE) * line)
        departures.append(self.mix * (curve - line) + cautious)
        growth = np.exp(line[:, None] + np.column_stack(departures)) - _FLOOR
        return np.asarray(np.clip(growth, 1e-4, np.log1p(_MOST_RATIO)))


def _starts(
    rows: Features, shape: np.ndarray | None, eol_fraction: float
) -> tuple[np.ndarray, np.ndarray]:
    """The squashed growth by the line, and by the typical curve stretched to the latest point."""
    line = _squashed(rows["line"])
    if shape is None:
        return line, line
    whole = np.maximum(rows["first_capacity"] - eol_fraction, 1e-3)
    left = (np.hstack([rows["capacity"], rows["level"]]) - eol_fraction) / whole
    shares = np.interp(-left, 1e-6 * SHAPE_GRID - shape, SHAPE_GRID).clip(0.02)
    return line, _squashed(np.log(shares[:, 1] / shares[:, 0]).clip(0))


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
