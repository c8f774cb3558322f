"""A Gaussian process with a linear trend and a Matérn kernel; without the kernel, a ridge.

For groups of inputs x_g, the covariance of two cells is

    k(x, x') = 1 + Σ_g a_g x_g·x'_g + b Matérn(r),    r² = Σ_g p_g |x_g - x'_g|².

The variances a_g and b, the precisions p_g and the noise maximise the posterior. scikit-learn's
`GaussianProcessRegressor` has no priors on them, no weights and no groups.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.estimators.kernels import matern, posterior_mean, squared_distances
from batdl.estimators.member import Member, evenly_by_target
from batdl.features.arrays import length, take
from batdl.features.blocks import Blocks, grouped, require_blocks
from batdl.features.covariates import CHANNEL_FEATURES
from batdl.serial import State
from batdl.training.context import Context

MOST_CELLS = 160
"""A limit on time: so many cells set the hyperparameters and carry the kernel. All are fitted."""

# Log-normal priors, for a target of unit variance. They keep a fit to a few cells sensible.
_TREND_VARIANCE, _NOISE_VARIANCE, _LOCAL_VARIANCE, _LOCAL_PRECISION = 0.1, 0.04, 0.2, 0.15
_PRIOR_WIDTH = 1.5  # their standard deviation
_LEAST_RELEVANCE = 0.05  # a prior: added to each channel's correlation


@dataclass(frozen=True, kw_only=True)
class GaussianProcess(Member):
    """Each group of blocks has its own variance or length scale, chosen by marginal likelihood.

    Attributes:
        linear: The groups of the trend.
        local: The groups of a Matérn 3/2 kernel, whose effect dies away far from the data.
    """

    linear: Sequence[str] = ()
    local: Sequence[str] = ()

    def __post_init__(self) -> None:
        require_blocks("linear", self.linear)
        require_blocks("local", self.local)

    @property
    def blocks_read(self) -> Sequence[str]:
        return [*self.linear, *self.local]

    def _fit(
        self, blocks: Blocks, target: np.ndarray, weights: np.ndarray, context: Context
    ) -> list[State]:
        return [self._fit_once(blocks, target, each) for each in weights]

    def _fit_once(self, blocks: Blocks, target: np.ndarray, weights: np.ndarray) -> State:
        relevance = _relevance(blocks, target, weights)
        blocks = _weighted(blocks, relevance)
        subset = evenly_by_target(np.flatnonzero(weights), target, MOST_CELLS)
        linear, local = (
            grouped(take(blocks, subset), names) for names in (self.linear, self.local)
        )
        posterior = _Posterior(linear, local, target[subset], weights[subset])
        trend, noise, variance, precisions = posterior.best()

        rows = np.flatnonzero(weights)
        known = take(blocks, rows)
        basis = _trend_basis(known, self.linear, trend)
        inputs = _scaled(grouped(known, self.local), precisions) if local else basis
        points = _scaled(local, precisions) if local else basis
        slopes, dual = posterior_mean(
            (lambda first, second: variance * matern(first, second)) if local else None,
            inputs,
            target[rows],
            noise / weights[rows],
            trend=basis,
            points=points if len(subset) < len(rows) else None,
        )
        state: State = {"trend": trend, "slopes": slopes, "relevance": relevance}
        if local:
            state |= {"precisions": precisions, "points": points, "dual": variance * dual}
        return state

    def _predict(self, state: State, blocks: Blocks) -> np.ndarray:
        blocks = _weighted(blocks, state.get("relevance", {}))
        mean = _trend_basis(blocks, self.linear, state["trend"]) @ state["slopes"]
        if "points" in state:
            inputs = _scaled(grouped(blocks, self.local), state["precisions"])
            mean += matern(inputs, state["points"]) @ state["dual"]
        return np.asarray(mean)


def _relevance(blocks: Blocks, target: np.ndarray, weights: np.ndarray) -> Blocks:
    """A factor for each of the user's channels, by its correlation with the target.

    A lab may record dozens, and those that tell nothing would drown the few that do.
    """
    factors, deviation = {}, target - np.average(target, weights=weights)
    for name in CHANNEL_FEATURES:
        if name in blocks:
            columns = blocks[name] - np.average(blocks[name], axis=0, weights=weights)
            sizes = np.sqrt((weights @ columns**2) * (weights @ deviation**2)) + 1e-12
            factor = np.abs((weights * deviation) @ columns) / sizes + _LEAST_RELEVANCE
            factors[name] = factor / np.sqrt(np.mean(factor**2))
    return factors


def _weighted(blocks: Blocks, factors: Blocks) -> Blocks:
    return blocks | {name: blocks[name] * factor for name, factor in factors.items()}


def _trend_basis(blocks: Blocks, groups: Sequence[str], variances: np.ndarray) -> np.ndarray:
    parts = [np.ones((length(blocks), 1)), *grouped(blocks, groups)]
    return _scaled(parts, np.append(1.0, variances))


def _scaled(parts: Sequence[np.ndarray], squares: np.ndarray) -> np.ndarray:
    return np.hstack([part * np.sqrt(each) for part, each in zip(parts, squares, strict=True)])


class _Posterior:
    """The negative log posterior of the logarithms of the hyperparameters, and its gradient."""

    def __init__(
        self,
        linear: Sequence[np.ndarray],
        local: Sequence[np.ndarray],
        target: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self.target = target
        self.fixed = np.array([*(x @ x.T for x in linear), np.diag(1 / weights)])
        self.squares = np.array([squared_distances(x, x) for x in local])
        prior = [_TREND_VARIANCE] * len(linear) + [_NOISE_VARIANCE, _LOCAL_VARIANCE]
        self.prior = np.log(prior + [_LOCAL_PRECISION / len(local) for _ in local])

    def best(self) -> tuple[np.ndarray, float, float, np.ndarray]:
        """The trend's variances, the noise, and the local kernel's variance and precisions."""
        from scipy.optimize import minimize

        bounds = [(each - 7, each + 7) for each in self.prior]
        found = minimize(self, self.prior, jac=True, bounds=bounds, options={"ftol": 1e-6})
        values, count = np.exp(found.x), len(self.fixed)
        return values[: count - 1], values[count - 1], values[count], values[count + 1 :]

    def __call__(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        from scipy.linalg.lapack import dpotrf, dpotri

        values, count = np.exp(logs), len(self.fixed)
        kernel = 1 + np.tensordot(values[:count], self.fixed, 1)
        if len(self.squares):
            distance = np.sqrt(3 * np.tensordot(values[count + 1 :], self.squares, 1))
            decay = values[count] * np.exp(-distance)
            kernel += (1 + distance) * decay
        root = dpotrf(kernel, lower=True)[0]
        inverse = dpotri(root, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        dual = inverse @ self.target
        sensitivity = (inverse - np.outer(dual, dual)) / 2
        gradient = np.zeros(len(logs))
        gradient[:count] = values[:count] * np.tensordot(self.fixed, sensitivity)
        if len(self.squares):
            gradient[count] = np.sum((1 + distance) * decay * sensitivity)
            gradient[count + 1 :] = (
                -1.5 * values[count + 1 :] * np.tensordot(self.squares, decay * sensitivity)
            )
        deviation = (logs - self.prior) / _PRIOR_WIDTH
        loss = self.target @ dual / 2 + np.log(np.diag(root)).sum() + deviation @ deviation / 2
        return float(loss), gradient + deviation / _PRIOR_WIDTH
