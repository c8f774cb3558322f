"""Kernels, and the posterior mean of a Gaussian process (Rasmussen and Williams 2006, 8.3.1)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Kernel = Callable[[np.ndarray, np.ndarray], np.ndarray]


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(first's rows, second's rows)."""
    lengths = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1)
    return np.asarray(np.maximum(lengths - 2 * first @ second.T, 0))


def matern(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Matérn 3/2 kernel of unit variance and unit length scale: (1 + √3 r) exp(-√3 r)."""
    distance = np.sqrt(3 * squared_distances(first, second))
    return np.asarray((1 + distance) * np.exp(-distance))


def posterior_mean(
    kernel: Kernel | None,
    inputs: np.ndarray,
    target: np.ndarray,
    noise: np.ndarray | float,
    *,
    trend: np.ndarray | None = None,
    points: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The (slopes, dual) of the mean `trend(x) @ slopes + kernel(x, points) @ dual`.

    Args:
        noise: The variance of each target's noise.
        trend: (rows, columns) of a linear term whose slopes have a standard normal prior.
        points: Fewer inputs to carry the kernel, which bounds the cost (the subset-of-regressors
            approximation). By default all do, and the mean is exact.
    """
    from scipy.linalg import cholesky, solve_triangular

    noise = np.broadcast_to(noise, target.shape)
    trend = np.empty((len(target), 0)) if trend is None else trend
    if kernel is not None and points is None:
        dual = np.linalg.solve(kernel(inputs, inputs) + trend @ trend.T + np.diag(noise), target)
        return trend.T @ dual, dual
    design, root = trend, np.empty((0, 0))
    if kernel is not None and points is not None:
        root = cholesky(kernel(points, points) + 1e-9 * np.eye(len(points)), lower=True)
        design = np.hstack([trend, solve_triangular(root, kernel(points, inputs), lower=True).T])
    weighted = design.T / noise
    solution = np.linalg.solve(weighted @ design + np.eye(design.shape[1]), weighted @ target)
    slopes, dual = np.split(solution, [trend.shape[1]])
    return slopes, solve_triangular(root, dual, lower=True, trans="T") if dual.size else dual
