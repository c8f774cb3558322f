"""A cell beside the training cells when they were as old: what is typical, and what is not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.features.trends import Features
from batdl.models.ensemble.encoding import known_median, take
from batdl.models.ensemble.unusual import quantities
from batdl.models.remaining_life.rows import Rows

_BANDS = 12
_FEWEST_CELLS = 8
_BEYOND = 0.75  # of the range that the training cells span
_LEAST_BEYOND = {"first_capacity": 0.02}
_WATCHED = ("first_capacity", "fade", "channel_level")


@dataclass(frozen=True, eq=False)
class Peers:
    """Statistics of the training rows in bands of age, as (bands, columns) arrays.

    Attributes:
        middle, log_life: The rows of the middle band, and their lives as far as they are known.
    """

    median: Features
    low: Features
    high: Features
    cells: np.ndarray
    middle: Features
    log_life: np.ndarray

    @classmethod
    def of(cls, training: Rows) -> Peers:
        order = np.argsort(training.age, kind="stable")
        bands = np.array_split(order, int(np.clip(len(order) // 40, 1, _BANDS)))
        parts = [take(training.features, rows) for rows in bands]
        median, low, high = (
            {name: np.array([reduce(part[name]) for part in parts]) for name in training.features}
            for reduce in (known_median, np.fmin.reduce, np.fmax.reduce)
        )
        rows = bands[len(bands) // 2]
        rows = rows[:: -(-len(rows) // 300)]
        log_life = training.log_life[rows]
        cells = np.array([len(set(training.cell[each])) for each in bands])
        return cls(median, low, high, cells, take(training.features, rows), log_life)

    def typical(self, age: np.ndarray) -> Features:
        """The median features of the training cells at each of these ages."""
        ages = np.log(self.median["age"][:, 0])
        return {
            name: np.column_stack([np.interp(np.log(age), ages, each) for each in values.T])
            for name, values in self.median.items()
        }

    def warning(self, own: Features, channels: Sequence[str], age_unit: str) -> str:
        """What lies far outside the range of the training cells of a like age, or ""."""
        band = int(np.argmin(np.abs(np.log(self.median["age"][:, 0] / own["age"].item()))))
        if self.cells[band] < _FEWEST_CELLS:
            return ""
        near = slice(max(band - 1, 0), band + 2)
        for quantity in quantities(channels, age_unit):
            if quantity.feature in _WATCHED:
                edges = np.concatenate([quantity.of(x)[near] for x in (self.low, self.high)])
                low, high = np.fmin.reduce(edges), np.fmax.reduce(edges)
                least = _LEAST_BEYOND.get(quantity.feature, 0.02 * max(abs(low), abs(high)))
                value = quantity.of(own).item()
                if max(low - value, value - high) > max(_BEYOND * (high - low), least):
                    return quantity.sentence(value, low, high, "training cells of a like age")
        return ""
