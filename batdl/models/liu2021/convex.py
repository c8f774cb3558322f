"""Eq. 2 with a linear head is convex. This solves it for many folds and settings at once."""

from __future__ import annotations

import numpy as np

from batdl.curves.power_law import LogFades
from batdl.models.liu2021 import qp
from batdl.models.liu2021.law import Bounds


class ConvexProblem:
    """Eq. 2 over some cells, reduced to each cell's share of a quadratic in the weights.

    Args:
        features: (cells, features), standardised.

    Attributes:
        design: The features after a column of ones, whose two weights are not penalised.
    """

    def __init__(self, features: np.ndarray, fades: LogFades, bounds: Bounds) -> None:
        self.fades, self.bounds = fades, bounds
        x = self.design = np.column_stack([np.ones(len(features)), features])
        matrices, vectors = fades.normal_equations()
        self._hessians = np.einsum("tnab,ni,nj->aibjtn", matrices, x, x).reshape(-1, 2, len(x))
        self._linears = np.einsum("tna,ni->aitn", vectors, x).reshape(-1, 2, len(x))
        self._penalised = np.tile(np.arange(x.shape[1]) > 0, 2)[:, None]

        # Each bound is (level, exponent) · direction ≤ limit, for every cell.
        (shortest, longest), (least, greatest) = bounds.log_life, bounds.exponent
        directions = np.array([[1, shortest], [-1, -longest], [0, -1], [0, 1]])
        self._rows = np.kron(directions, x)
        end = fades.log_end_fade
        self._limits = np.stack(np.broadcast_arrays(end, -end, -least, greatest))

    def solve(self, trained_on: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """The optimal weights for every pair of a subset of the cells and a setting.

        Args:
            trained_on: (subsets, cells), true for the cells that a fit may see.
            settings: (settings, 3): λ, r and α.

        Returns:
            (2, 1 + features, subsets, settings); the level's weights, then the exponent's.
        """
        trajectory_weight, l1_ratio, alpha = settings.T
        mix = np.stack([trajectory_weight, 1 - trajectory_weight])
        share = (trained_on / trained_on.sum(axis=1, keepdims=True)).T
        size, subsets = len(self._linears), len(trained_on)

        hessian = ((self._hessians @ share).transpose(0, 2, 1) @ mix).reshape(size, size, -1)
        linear = ((self._linears @ share).transpose(0, 2, 1) @ mix).reshape(size, -1)
        l1, l2 = (self._penalised * np.tile(alpha * r, subsets) for r in (l1_ratio, 1 - l1_ratio))
        hessian[np.diag_indices(size)] += l2
        limits = np.where(trained_on.T, self._limits[..., None], np.inf).reshape(-1, subsets)
        weights = qp.solve(hessian, linear, l1, self._rows, limits.repeat(len(settings), axis=1))
        return weights.reshape(2, -1, subsets, len(settings))

    def lives(self, weights: np.ndarray) -> np.ndarray:
        """(cells, subsets, settings): what `solve`'s weights predict, clipped to the bounds."""
        level, exponent = np.tensordot(self.design, weights, (1, 1)).swapaxes(0, 1)
        return self.bounds.clip(level, exponent, self.fades.log_end_fade[:, None, None])[0]
