"""Capacity records of any length, averaged into arrays of one size for the campaign transformer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

ROWS = 48
"""A limit: the rows of a thinned record. The shipped weights depend on it and on `SPACING`."""

SPACING = 1.5
"""A prior: row k of n lies at the share (k / n)^SPACING of the record, so the start is finer."""


@dataclass(frozen=True, eq=False)
class _Arrays:
    """Arrays whose leading axes count cells."""

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(getattr(self, each.name)[index] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True, eq=False)
class Records(_Arrays):
    """Thinned records. A short one repeats its last row; a finished one ends at (life, 0).

    Attributes:
        age, margin: (..., ROWS). The margin is (capacity − end-of-life capacity) / nominal.
        count: (...), the number of measurements before thinning.
        finished: (...), whether the cell has reached end of life.
    """

    age: np.ndarray
    margin: np.ndarray
    count: np.ndarray
    finished: np.ndarray


@dataclass(frozen=True, eq=False)
class Labels(_Arrays):
    """What is known of cells before their test. An unknown code is -1, an unknown number NaN.

    Attributes:
        protocol, batch: (...) codes.
        numbers: (..., conditions), each in any unit.
        categories: (..., conditions) codes, such as of the chemistry.
    """

    protocol: np.ndarray
    batch: np.ndarray
    numbers: np.ndarray
    categories: np.ndarray


def bin_edges(count: np.ndarray) -> np.ndarray:
    """(..., ROWS + 1): the row at which each bin starts, for records of `count` rows."""
    steps = np.arange(ROWS + 1)
    spare = np.maximum(count[..., None] - ROWS, 0)
    return np.asarray(
        np.minimum(steps + np.round(spare * (steps / ROWS) ** SPACING), count[..., None])
    )


def thin(age: np.ndarray, margin: np.ndarray, count: np.ndarray) -> Records:
    """A thinned record of a running cell's first `count` rows, for each value of `count`.

    The rows in each bin are averaged. In a record of more than `ROWS` rows, the last bin is then
    extrapolated to the last age along the slope of the last three bins. The last row may be an
    outlier that no later row reveals, so it is replaced by the detrended median of the last three.
    """
    edges = bin_edges(count).astype(int)
    start = np.minimum(edges[:, :-1], count[:, None] - 1)
    sums = np.pad(np.cumsum([age, margin], axis=1, dtype=float), ((0, 0), (1, 0)))
    ages, margins = (sums[:, edges[:, 1:]] - sums[:, start]) / (edges[:, 1:] - start)

    def slope() -> np.ndarray:
        return np.asarray(np.diff(margins[:, -3::2]) / np.maximum(np.diff(ages[:, -3::2]), 1e-300))

    last, binned = np.maximum(count[:, None] - [3, 2, 1], 0), count > ROWS
    level = margin[last] - slope() * age[last]
    margins[:, -1] -= binned * (level[:, -1] - np.median(level, axis=1)) / (count - start[:, -1])
    margins[:, -1] += binned * slope()[:, 0] * (age[count - 1] - ages[:, -1])
    ages[:, -1] = age[count - 1]
    return Records(ages, margins, count, np.zeros(len(count), bool))
