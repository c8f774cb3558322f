"""The size of error to expect, as a smooth function of age or of life.

Dividing errors by it before their quantile is taken gives locally adaptive conformal intervals
(Lei et al. 2018).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Priors. Neither matters much: halving the bandwidth moves no score beyond its spread.
BANDWIDTH = 0.5  # in log age or log life
_PRIOR_ERRORS = 5.0  # the mean of all errors counts as this many at every position


def kernel_weights(positions: np.ndarray, at: np.ndarray | float) -> np.ndarray:
    """(..., positions): exp(-(log position - log at)² / 2h²), with `at` held within their range."""
    at = np.clip(at, positions.min(), positions.max())[..., None]
    return np.asarray(np.exp(-((np.log(positions / at) / BANDWIDTH) ** 2) / 2))


@dataclass(frozen=True, eq=False)
class ErrorScale:
    """A size at each of some rising, positive `positions`, interpolated between them."""

    positions: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, positions: np.ndarray, errors: np.ndarray, grid: np.ndarray) -> ErrorScale:
        """The kernel-weighted mean absolute error (Nadaraya-Watson) at each point of the grid."""
        weights, sizes = kernel_weights(positions, grid), np.abs(errors) + 1e-4
        total = weights @ sizes + _PRIOR_ERRORS * sizes.mean()
        return cls(grid, total / (weights.sum(axis=1) + _PRIOR_ERRORS))

    def at(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(np.log(positions), np.log(self.positions), self.sizes))
