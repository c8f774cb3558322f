"""A Gaussian process with a linear trend and a local correction; without the latter, a ridge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from batdl.models.base import State
from batdl.models.ensemble.encoding import Blocks, length, take
from batdl.models.ensemble.member import Member, grouped, require_blocks, spread_over
from batdl.training.context import Context

MOST_CELLS = 160
"""The most cells that set the hyperparameters and carry the local kernel. All cells are fitted."""

# Log-normal priors, for a target of unit variance. They keep a fit to a few cells sensible.
_TREND_VARIANCE, _NOISE_VARIANCE, _LOCAL_VARIANCE, _LOCAL_SHARPNESS = 0.1, 0.04, 0.2, 0.15
_PRIOR_WIDTH = 1.5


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

    def _fit(
        self, blocks: Blocks, target: np.ndarray, weights: np.ndarray, context: Context
    ) -> list[State]:
        return [self._fit_once(blocks, target, each) for each in weights]

    def _fit_once(self, blocks: Blocks, target: np.ndarray, weights: np.ndarray) -> State:
        few = spread_over(np.flatnonzero(weights), target, MOST_CELLS)
        linear, local = (grouped(take(blocks, few), names) for names in (self.linear, self.local))
        evidence = _Evidence(linear, local, target[few], weights[few])
        trend, noise, height, sharpness = evidence.best()

        # The posterior mean, as a regression on a basis. With every cell among the few, it is
        # exact; with more cells, it is the subset-of-regressors approximation.
        basis = [_trend_basis(blocks, self.linear, trend)]
        state: State = {"trend": trend}
        if local:
            points = _stretched(local, sharpness)
            root = cholesky(_matern(points, points) + 1e-8 * np.eye(len(few)), lower=True)
            near = _matern(points, _stretched(grouped(blocks, self.local), sharpness))
            basis.append(np.sqrt(height) * solve_triangular(root, near, lower=True).T)
        design = np.hstack(basis)
        weighted = design.T * weights
        solution = np.linalg.solve(
            weighted @ design + noise * np.eye(design.shape[1]), weighted @ target
        )
        state["slopes"], on_points = np.split(solution, [basis[0].shape[1]])
        if local:
            pull = np.sqrt(height) * solve_triangular(root, on_points, lower=True, trans="T")
            state |= {"sharpness": sharpness, "points": points, "pull": pull}
        return state

    def _predict(self, state: State, blocks: Blocks) -> np.ndarray:
        mean = _trend_basis(blocks, self.linear, state["trend"]) @ state["slopes"]
        if "points" in state:
            inputs = _stretched(grouped(blocks, self.local), state["sharpness"])
            mean += _matern(inputs, state["points"]) @ state["pull"]
        return np.asarray(mean)


def _trend_basis(blocks: Blocks, groups: Sequence[str], variances: np.ndarray) -> np.ndarray:
    parts = [np.ones((length(blocks), 1)), *grouped(blocks, groups)]
    return _stretched(parts, np.append(1.0, variances))


def _stretched(parts: Sequence[np.ndarray], squares: np.ndarray) -> np.ndarray:
    return np.hstack([part * np.sqrt(each) for part, each in zip(parts, squares, strict=True)])


def _matern(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    reach = np.sqrt(3) * cdist(first, second)
    return np.asarray((1 + reach) * np.exp(-reach))


class _Evidence:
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
        self.squares = np.array([cdist(x, x, "sqeuclidean") for x in local])
        prior = [_TREND_VARIANCE] * len(linear) + [_NOISE_VARIANCE, _LOCAL_VARIANCE]
        self.prior = np.log(prior + [_LOCAL_SHARPNESS / len(local) for _ in local])

    def best(self) -> tuple[np.ndarray, float, float, np.ndarray]:
        """The trend's variances, the noise, and the local kernel's variance and sharpnesses."""
        bounds = [(each - 7, each + 7) for each in self.prior]
        found = minimize(self, self.prior, jac=True, bounds=bounds, options={"ftol": 1e-6})
        values, count = np.exp(found.x), len(self.fixed)
        return values[: count - 1], values[count - 1], values[count], values[count + 1 :]

    def __call__(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        values, count = np.exp(logs), len(self.fixed)
        kernel = 1 + np.tensordot(values[:count], self.fixed, 1)
        if len(self.squares):
            reach = np.sqrt(3 * np.tensordot(values[count + 1 :], self.squares, 1))
            decay = values[count] * np.exp(-reach)
            kernel += (1 + reach) * decay
        factor = cho_factor(kernel, lower=True, check_finite=False)
        inverse = cho_solve(factor, np.eye(len(kernel)), check_finite=False)
        dual = inverse @ self.target
        pull = (inverse - np.outer(dual, dual)) / 2
        gradient = np.zeros(len(logs))
        gradient[:count] = values[:count] * np.tensordot(self.fixed, pull)
        if len(self.squares):
            gradient[count] = np.sum((1 + reach) * decay * pull)
            gradient[count + 1 :] = (
                -1.5 * values[count + 1 :] * np.tensordot(self.squares, decay * pull)
            )
        away = (logs - self.prior) / _PRIOR_WIDTH
        loss = self.target @ dual / 2 + np.log(np.diag(factor[0])).sum() + away @ away / 2
        return float(loss), gradient + away / _PRIOR_WIDTH
