"""One vector for each charge: the time spent and the charge passed in bands of each channel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.features.charges import Minutes

_NARROWEST_BAND = 0.02  # a limit, as a share of a channel's range
_LEAST_VARIANCE = 1e-3  # a limit: whitening damps a direction with less variance than this


@dataclass(frozen=True, eq=False)
class ChargeSummary:
    """Whitened sums over a charge's minutes.

    The sums ignore the order of the minutes, so they also describe a protocol that is new.

    Attributes:
        knots: For each channel, current first, the edges of bands with equally many minutes.
            The highest band of current is left out: it depends on the protocol, not on health.
        mean, whitening: Transform the sums into uncorrelated features of unit variance.
    """

    knots: Sequence[np.ndarray]
    mean: np.ndarray
    whitening: np.ndarray

    @classmethod
    def fit(cls, records: Sequence[Minutes], bands: int) -> ChargeSummary:
        minutes = np.concatenate([record.values[record.filled] for record in records])
        knots = [_knots(channel, bands) for channel in minutes.T]
        knots[0] = knots[0][: max(len(knots[0]) - 1, 1)]
        sums = np.concatenate([_sums(record, knots) for record in records])
        spread = np.maximum(sums.std(axis=0), 1e-3)
        variances, directions = np.linalg.eigh(np.cov(sums / spread, rowvar=False))
        # A direction in which the training charges do not vary is dropped, not blown up.
        gains = np.sqrt(np.abs(variances)) / (np.abs(variances) + _LEAST_VARIANCE)
        whitening = directions * gains @ directions.T
        return cls(knots, sums.mean(axis=0), whitening / spread[:, None])

    @property
    def size(self) -> int:
        return len(self.mean)

    def __call__(self, record: Minutes) -> np.ndarray:
        """(cycles, size)."""
        return (_sums(record, self.knots) - self.mean) @ self.whitening


def _knots(values: np.ndarray, bands: int) -> np.ndarray:
    """Evenly spaced quantiles of the values, less those that would make too narrow a band."""
    low, *levels = np.quantile(values.astype(float), np.linspace(0, 1, bands + 1))
    knots = [low]
    for level in levels:
        if level - knots[-1] > _NARROWEST_BAND * (levels[-1] - low):
            knots.append(level)
    return np.array(knots)


def _sums(record: Minutes, knots: Sequence[np.ndarray]) -> np.ndarray:
    """(cycles, sums): the minutes and the charge, in total and above each band."""
    values = record.values.astype(float)
    ramps = [  # 0 below a band and 1 above it
        np.clip((values[..., channel, None] - edges[:-1]) / np.diff(edges), 0, 1)
        for channel, edges in enumerate(knots)
    ]
    ones = np.ones_like(values[..., :1])
    time = np.einsum("cs,csb->cb", record.filled, np.concatenate([ones, *ramps], -1))
    charge = np.einsum("cs,csb->cb", values[..., 0], np.concatenate([ones, *ramps[1:]], -1))
    return np.concatenate([time, charge], axis=1)
