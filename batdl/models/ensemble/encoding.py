"""From features to the named blocks of standardised inputs that members choose from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.features.covariates import CHANNEL_FEATURES
from batdl.features.curve_shape import SHARES
from batdl.features.trends import Features

Blocks = dict[str, np.ndarray]
"""Named inputs of the shape (cells, values), each with a mean squared length of one."""

CAPACITY_BLOCKS = (
    "first_capacity", "rise", "fade", "fade_bend", "runway",
    "capacity", "opening_fade", "recent_fade", "runways",
)  # fmt: skip
CURVE_BLOCKS = (
    "curve_rate", "curve_pace", "curve_pattern", "curve_bend",
    "shape", "shape_contrast", "shape_curvature", "first_shape_contrast",
)  # fmt: skip
COVARIATE_BLOCKS = ("conditions", *CHANNEL_FEATURES)

# Rates of ageing carry on a little beyond the training cells' range; all else stops at its edge.
_FADES = ("fade", "opening_fade", "recent_fade")
_REACH = dict.fromkeys(("curve_rate", "curve_pace", "runway", "runways", "capacity", *_FADES), 3.0)
_REACH |= dict.fromkeys(CHANNEL_FEATURES, 1.0)  # standard deviations

# Storage before the test moves the first capacity and its early rise. Once either is beyond the
# training range, the blocks that rest on it fade to their typical values.
_RESTS_ON = {"first_capacity": "first_capacity", "rise": "rise", "fade_bend": "rise"}

# Differences below these mean nothing, however alike the training cells happen to be.
_LEAST_SPREAD = {"first_capacity": 0.004, "capacity": 0.004, "rise": 0.001, "plateau": 0.01}


def take(blocks: Blocks, rows: np.ndarray | slice) -> Blocks:
    return {name: values[rows] for name, values in blocks.items()}


def join(parts: list[Features]) -> Features:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def length(blocks: Blocks) -> int:
    return len(next(iter(blocks.values())))


def known_median(values: np.ndarray) -> np.ndarray:
    """Each column's median over the rows where it is known; zero if there are none."""
    if np.isfinite(values).all():
        return np.asarray(np.median(values, axis=0))
    return np.array([np.median(c[k]) if (k := np.isfinite(c)).any() else 0.0 for c in values.T])


@dataclass(frozen=True, eq=False)
class Summary:
    """Statistics of the training cells, for each column of each named array."""

    median: Features
    spread: Features
    low: Features
    high: Features

    @classmethod
    def of(cls, arrays: Features) -> Summary:
        median = {name: known_median(values) for name, values in arrays.items()}
        arrays = _filled(arrays, median)
        return cls(
            median,
            {
                name: np.maximum(values.std(axis=0), _LEAST_SPREAD.get(name, 1e-9))
                for name, values in arrays.items()
            },
            {name: values.min(axis=0) for name, values in arrays.items()},
            {name: values.max(axis=0) for name, values in arrays.items()},
        )

    def excess(self, name: str, values: np.ndarray) -> np.ndarray:
        """How many standard deviations each value lies above (+) or below (-) the range."""
        return (values - np.clip(values, self.low[name], self.high[name])) / self.spread[name]


class Encoder:
    """Encodes cells in the light of the training cells' features. An unknown value is typical."""

    def __init__(self, training: Features) -> None:
        self.features = Summary.of(training)
        self._size = {
            name: np.maximum(known_median(np.abs(values)), 1e-9)
            for name, values in training.items()
        }
        # Users' channels come in any unit, and some never vary.
        self._channels = {}
        for name in set(CHANNEL_FEATURES) & set(training):
            values = _filled({name: training[name]}, self.features.median)[name]
            away = np.abs(values - self.features.median[name])
            varies = away.max(axis=0) > 1e-9 * np.abs(values).max(axis=0)
            width = np.maximum(2 * np.quantile(away, 0.75, axis=0), 0.1 * away.mean(axis=0))
            if varies.any():
                self._channels[name] = varies, width[varies]
        self._derived = Summary.of(self._derive(training))

    def plain(self, features: Features) -> Blocks:
        """Standardised and no more, for measuring how far a cell is from the others."""
        blocks = {name: self._scale(name, x) for name, x in self._derive(features).items()}
        return blocks | _conditions(features)

    def guarded(self, features: Features) -> Blocks:
        """Standardised and held near the training range, for the members."""
        known, blocks = self._derived, {}
        derived = self._derive(features)
        for name, values in derived.items():
            reach = _REACH.get(name, 0) * known.spread[name]
            held = np.clip(values, known.low[name] - reach, known.high[name] + reach)
            blocks[name] = self._scale(name, held)
            if basis := _RESTS_ON.get(name):
                blocks[name] *= np.exp(-0.5 * self.features.excess(basis, derived[basis]) ** 2)
        return blocks | _conditions(features)

    def _scale(self, name: str, values: np.ndarray) -> np.ndarray:
        known = self._derived
        return (values - known.median[name]) / (known.spread[name] * np.sqrt(values.shape[1]))

    def _derive(self, features: Features) -> Features:
        median = self.features.median
        features = _filled({name: features[name] for name in median}, median)
        derived = {name: features[name] for name in CAPACITY_BLOCKS if name in features}
        # Like a logarithm for fast rates, as life is about inverse to them, yet defined at zero.
        for name in _FADES:
            if name in features:
                derived[name] = np.arcsinh(features[name] / self._size[name])
        for name, (varies, width) in sorted(self._channels.items()):
            derived[name] = np.arcsinh((features[name] - median[name])[:, varies] / width)
        if "curve_rate" not in features:
            return derived
        rate = features["curve_rate"] / self._size["curve_rate"]
        delivered = np.diff(features["shape"], axis=1, prepend=0, append=1)
        return derived | {
            "curve_rate": np.arcsinh(rate),
            "curve_pace": np.arcsinh(rate[:, SHARES > 0.8]).mean(axis=1, keepdims=True),
            "curve_pattern": rate / (np.linalg.norm(rate, axis=1, keepdims=True) + 1e-9),
            "curve_bend": features["curve_bend"],
            "shape": features["shape"],
            "shape_contrast": self._contrast(features, "shape"),
            "shape_curvature": np.diff(np.log(np.maximum(delivered, 1e-4)), axis=1),
            "first_shape_contrast": self._contrast(features, "first_shape"),
        }

    def _contrast(self, features: Features, name: str) -> np.ndarray:
        """Neighbouring readings move together; what sets one apart from the next is the detail."""
        return np.diff(features[name] / self.features.spread[name], axis=1)


def _filled(features: Features, median: Features) -> Features:
    return {name: np.where(np.isfinite(x), x, median[name]) for name, x in features.items()}


def _conditions(features: Features) -> Blocks:
    """They are standardised already."""
    return {name: features[name] for name in ("conditions",) if name in features}
