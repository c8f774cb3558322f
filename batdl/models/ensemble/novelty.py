"""How far a cell is from the training cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.features.trends import Features
from batdl.models.ensemble.encoding import Encoder, take
from batdl.models.ensemble.member import grouped
from batdl.models.ensemble.unusual import LEVELS, most_unusual
from batdl.models.gaussian_process import squared_distances

_NEIGHBOURS = 3
_MOST_REFERENCES = 400
_LIMITS = (1.6, 2.5)  # the warning starts where 5% of the training cells lie, but within these

_ASPECTS = (
    "curve_pace", "first_capacity+rise+fade+fade_bend", "shape", "shape_contrast", "curve_bend",
    "conditions", "channel_level+channel_rate",
)  # fmt: skip


class Novelty:
    """Novelty is the distance to the nearest training cells, where one is typical of their own.

    It is also raised by a level that lies outside the training cells' range.

    Attributes:
        own: Each training cell's novelty among the cells of other groups.
        limit: The novelty above which a cell is out of domain.
    """

    def __init__(self, encoder: Encoder, training: Features, groups: np.ndarray) -> None:
        self._encoder = encoder
        self._levels = [each for each in LEVELS if each.feature in training]
        kept = np.unique(np.linspace(0, len(groups) - 1, _MOST_REFERENCES).round().astype(int))
        self._references = take(training, kept)
        distances = self._distances(training, self._references)
        distances[groups[:, None] == groups[kept]] = np.inf
        self._neighbours = int(np.clip(np.isfinite(distances).sum(axis=1).min(), 1, _NEIGHBOURS))
        own = self._nearest(distances)
        self._unit = max(float(np.median(own)), 1e-6)
        self.own = own / self._unit
        self.limit = float(np.clip(np.quantile(self.own, 0.95), *_LIMITS))

    def of(self, features: Features) -> np.ndarray:
        """(cells,) novelty."""
        distance = self._nearest(self._distances(features, self._references))
        beyond = np.max([self._beyond(features, each.feature) for each in self._levels], axis=0)
        return np.maximum(distance / self._unit, beyond)

    def resembles(self, features: Features, others: Features) -> np.ndarray:
        """Whether each cell is as close to one of the others as a cell in domain would be."""
        close = self._distances(features, others) / self._unit <= self.limit
        for name in (each.feature for each in self._levels):
            close &= abs(features[name] - others[name].T) <= 3 * self._encoder.features.spread[name]
        return np.asarray(close.any(axis=1))

    def reason(self, features: Features, channels: Sequence[str], age_unit: str) -> str:
        """In words, what is unusual about the one cell that has these features."""
        known = self._encoder.features
        reasons = [
            each.sentence(
                each.of(features).item(),
                known.low[each.feature].item(),
                known.high[each.feature].item(),
                "the training cells",
            )
            for each in self._levels
            if self._beyond(features, each.feature).item() > self.limit
        ]
        return "; ".join(reasons) or most_unusual(features, self._references, channels, age_unit)

    def _beyond(self, features: Features, name: str) -> np.ndarray:
        excess = np.abs(self._encoder.features.excess(name, features[name]))[:, 0]
        return np.where(excess > 0, 1 + excess / 2, 0.0)

    def _distances(self, first: Features, second: Features) -> np.ndarray:
        sides = (np.hstack(grouped(self._encoder.plain(x), _ASPECTS)) for x in (first, second))
        return np.sqrt(squared_distances(*sides))

    def _nearest(self, distances: np.ndarray) -> np.ndarray:
        count = self._neighbours
        return np.asarray(np.partition(distances, count - 1, axis=1)[:, :count].mean(axis=1))
