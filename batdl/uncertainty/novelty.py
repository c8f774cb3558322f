"""How far a cell is from the training cells, as one number."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from batdl.estimators.kernels import squared_distances
from batdl.features.arrays import Features, take
from batdl.features.blocks import Encoder, grouped

_NEIGHBOURS = 3  # a prior
_MOST_REFERENCES = 400  # a limit on time


class Novelty:
    """The mean distance to the nearest training cells, over its median among those cells.

    Args:
        replicates: A label for each training cell, which its replicates share.

    Attributes:
        own: Each training cell's novelty among the cells that are not its replicates.
    """

    groups: ClassVar[Sequence[str]] = (
        "first_capacity+rise+fade+fade_acceleration",
        "shape_curvature",
        "conditions",
        "channel_level+channel_rate",
    )

    def __init__(self, training: Features, replicates: np.ndarray) -> None:
        self._encoder = Encoder(training, self.groups)
        kept = np.unique(np.linspace(0, len(replicates) - 1, _MOST_REFERENCES).round().astype(int))
        self._references = self._inputs(take(training, kept))
        distances = self._distances(training)
        distances[replicates[:, None] == replicates[kept]] = np.inf
        self._neighbours = int(np.clip(np.isfinite(distances).sum(axis=1).min(), 1, _NEIGHBOURS))
        own = self._nearest(distances)
        self._unit = max(float(np.median(own)), 1e-6)
        self.own = own / self._unit

    def of(self, features: Features) -> np.ndarray:
        """(cells,) novelty."""
        return self._nearest(self._distances(features)) / self._unit

    def _inputs(self, features: Features) -> np.ndarray:
        return np.hstack(grouped(self._encoder.unclipped(features), self.groups))

    def _distances(self, features: Features) -> np.ndarray:
        return np.sqrt(squared_distances(self._inputs(features), self._references))

    def _nearest(self, distances: np.ndarray) -> np.ndarray:
        count = self._neighbours
        return np.asarray(np.partition(distances, count - 1, axis=1)[:, :count].mean(axis=1))
