"""The check of a cell's features against the training cells', which warns of an unusual cell."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from batdl.features.arrays import Features, known_median, length, take
from batdl.features.quantities import Quantity

_MOST_BANDS, _ROWS_PER_BAND = 12, 40  # limits
_TOLERANCE = 0.02  # a limit: of a value, for a quantity that states no tolerance of its own


@dataclass(frozen=True, eq=False)
class FeatureRanges:
    """Statistics of the training cells' features in bands of age, as (bands, columns) arrays.

    Attributes:
        cells: How many cells each band holds.
    """

    median: Features
    low: Features
    high: Features
    cells: np.ndarray

    @classmethod
    def of(cls, features: Features) -> FeatureRanges:
        """One band, from a row for each cell."""
        rows = np.arange(length(features))
        return cls._of_bands(features, rows, [rows])

    @classmethod
    def by_age(cls, features: Features, cell: np.ndarray) -> FeatureRanges:
        """From rows at many ages, each of this cell."""
        order = np.argsort(features["age"][:, 0], kind="stable")
        count = int(np.clip(len(order) // _ROWS_PER_BAND, 1, _MOST_BANDS))
        return cls._of_bands(features, cell, np.array_split(order, count))

    @classmethod
    def _of_bands(
        cls, features: Features, cell: np.ndarray, bands: list[np.ndarray]
    ) -> FeatureRanges:
        parts = [take(features, rows) for rows in bands]
        median, low, high = (
            {name: np.array([reduce(part[name]) for part in parts]) for name in features}
            for reduce in (known_median, np.fmin.reduce, np.fmax.reduce)
        )
        return cls(median, low, high, np.array([len(set(cell[rows])) for rows in bands]))

    def typical(self, age: np.ndarray) -> Features:
        """The median features of the training cells at each of these ages."""
        ages = np.log(self.median["age"][:, 0])
        return {
            name: np.column_stack([np.interp(np.log(age), ages, each) for each in values.T])
            for name, values in self.median.items()
        }

    def warning(
        self, own: Features, quantities: Iterable[Quantity], margin: float, fewest_cells: int = 0
    ) -> str:
        """The first quantity of one cell that lies well outside the range at its age, or "".

        Args:
            margin: How far outside it must lie, as a share of the range's width.
            fewest_cells: A band of fewer cells gives no warning.
        """
        band, whose = 0, "the training cells"
        if len(self.cells) > 1:
            band = int(np.argmin(np.abs(np.log(self.median["age"][:, 0] / own["age"].item()))))
            whose = "training cells of a like age"
        if self.cells[band] < fewest_cells:
            return ""
        near = slice(max(band - 1, 0), band + 2)
        for quantity in (each for each in quantities if each.feature in self.median):
            edges = np.concatenate([quantity.of(side)[near] for side in (self.low, self.high)])
            low, high, value = np.fmin.reduce(edges), np.fmax.reduce(edges), quantity.of(own).item()
            tolerance = quantity.tolerance or _TOLERANCE * max(abs(low), abs(high))
            if max(low - value, value - high) > max(margin * (high - low), tolerance):
                return quantity.sentence(value, low, high, whose)
        return ""
