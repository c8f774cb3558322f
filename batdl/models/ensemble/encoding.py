"""From signs to the named blocks of standardised inputs that members choose from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.features.trends import SHARES, Signs

Blocks = dict[str, np.ndarray]
"""Named inputs of the shape (cells, values), each with a mean squared length of one."""

CAPACITY_BLOCKS = ("first_capacity", "rise", "fade", "fade_bend", "runway")
CURVE_BLOCKS = (
    "curve_rate", "curve_pace", "curve_pattern", "curve_bend",
    "shape", "shape_contrast", "shape_curvature", "first_shape_contrast",
)  # fmt: skip

# Rates of ageing carry on a little beyond the training cells' range; all else stops at its edge.
_RATES = ("curve_rate", "curve_pace", "fade", "runway")
_RATE_REACH = 3.0  # standard deviations

# Storage before the test moves the first capacity and its early rise. Once either is beyond the
# training range, the blocks that rest on it fade to their typical values.
_RESTS_ON = {"first_capacity": "first_capacity", "rise": "rise", "fade_bend": "rise"}

# Differences below these mean nothing, however alike the training cells happen to be.
_LEAST_SPREAD = {"first_capacity": 0.004, "rise": 0.001, "plateau": 0.01}


def take(blocks: Blocks, rows: np.ndarray | slice) -> Blocks:
    return {name: values[rows] for name, values in blocks.items()}


def length(blocks: Blocks) -> int:
    return len(next(iter(blocks.values())))


@dataclass(frozen=True, eq=False)
class Summary:
    """Statistics of the training cells, for each column of each named array."""

    median: Signs
    spread: Signs
    low: Signs
    high: Signs

    @classmethod
    def of(cls, arrays: Signs) -> Summary:
        return cls(
            {name: np.median(values, axis=0) for name, values in arrays.items()},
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
    """Encodes cells in the light of the training cells' signs."""

    def __init__(self, training: Signs) -> None:
        self.signs = Summary.of(training)
        self._size = {
            name: np.maximum(np.median(np.abs(values), axis=0), 1e-9)
            for name, values in training.items()
        }
        self._derived = Summary.of(self._derive(training))

    def plain(self, signs: Signs) -> Blocks:
        """Standardised and no more, for measuring how far a cell is from the others."""
        return {name: self._scale(name, values) for name, values in self._derive(signs).items()}

    def guarded(self, signs: Signs) -> Blocks:
        """Standardised and held near the training range, for the members."""
        known, blocks = self._derived, {}
        for name, values in self._derive(signs).items():
            reach = _RATE_REACH * known.spread[name] * (name in _RATES)
            held = np.clip(values, known.low[name] - reach, known.high[name] + reach)
            blocks[name] = self._scale(name, held)
            if basis := _RESTS_ON.get(name):
                blocks[name] *= np.exp(-0.5 * self.signs.excess(basis, signs[basis]) ** 2)
        return blocks

    def _scale(self, name: str, values: np.ndarray) -> np.ndarray:
        known = self._derived
        return (values - known.median[name]) / (known.spread[name] * np.sqrt(values.shape[1]))

    def _derive(self, signs: Signs) -> Signs:
        derived = {name: signs[name] for name in CAPACITY_BLOCKS}
        # Like a logarithm for fast rates, as life is about inverse to them, yet defined at zero.
        derived["fade"] = np.arcsinh(signs["fade"] / self._size["fade"])
        if "curve_rate" not in signs:
            return derived
        rate = signs["curve_rate"] / self._size["curve_rate"]
        delivered = np.diff(signs["shape"], axis=1, prepend=0, append=1)
        return derived | {
            "curve_rate": np.arcsinh(rate),
            "curve_pace": np.arcsinh(rate[:, SHARES > 0.8]).mean(axis=1, keepdims=True),
            "curve_pattern": rate / (np.linalg.norm(rate, axis=1, keepdims=True) + 1e-9),
            "curve_bend": signs["curve_bend"],
            "shape": signs["shape"],
            "shape_contrast": self._contrast(signs, "shape"),
            "shape_curvature": np.diff(np.log(np.maximum(delivered, 1e-4)), axis=1),
            "first_shape_contrast": self._contrast(signs, "first_shape"),
        }

    def _contrast(self, signs: Signs, name: str) -> np.ndarray:
        """Neighbouring readings move together; what sets one apart from the next is the detail."""
        return np.diff(signs[name] / self.signs.spread[name], axis=1)
