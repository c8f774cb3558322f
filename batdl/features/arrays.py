"""Named arrays that have a row for each cell, and the statistics of their columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

Features = dict[str, np.ndarray]
"""Named arrays of the shape (rows, columns). NaN is a value that is not known."""


def take(features: Features, rows: np.ndarray | slice) -> Features:
    return {name: values[rows] for name, values in features.items()}


def join(parts: Sequence[Features]) -> Features:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def length(features: Features) -> int:
    return len(next(iter(features.values())))


def known_median(values: np.ndarray) -> np.ndarray:
    """Each column's median over the rows where it is known; zero if there are none."""
    if np.isfinite(values).all():
        return np.asarray(np.median(values, axis=0))
    return np.array([np.median(c[k]) if (k := np.isfinite(c)).any() else 0.0 for c in values.T])


class ColumnStatistics:
    """Of each column of a (rows, columns) array, in which an unknown value counts as the median.

    Attributes:
        spread: The standard deviation, or `least_spread` if that is more.
        magnitude: The median absolute value.
    """

    def __init__(self, values: np.ndarray, least_spread: float = 1e-9) -> None:
        self.median = known_median(values)
        self.magnitude = np.maximum(known_median(np.abs(values)), 1e-9)
        self.values = self.filled(values)
        self.spread = np.maximum(self.values.std(axis=0), least_spread)
        self.low, self.high = self.values.min(axis=0), self.values.max(axis=0)

    def filled(self, values: np.ndarray) -> np.ndarray:
        """The values, with the median in place of those that are not known."""
        return np.where(np.isfinite(values), values, self.median)

    def clipped(self, values: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """The values, held within `margin` standard deviations of the range."""
        return np.clip(values, self.low - margin * self.spread, self.high + margin * self.spread)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """How many standard deviations each value lies above (+) or below (-) the range."""
        return np.asarray((values - self.clipped(values)) / self.spread)
