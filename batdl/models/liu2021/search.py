"""Liu's Table 1: a random search over λ, r and α, by repeated cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.errors import BatdlError
from batdl.estimators.regressors import cv_folds
from batdl.models.liu2021.convex import ConvexProblem
from batdl.training.context import Context

_FITS_AT_ONCE = 800  # a limit, so that their arrays stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Trials:
    """The (candidates, 3) values of λ, r and α, and their errors over the repeats."""

    settings: np.ndarray
    mean: np.ndarray
    std: np.ndarray

    @property
    def limit(self) -> float:
        """The least error plus its standard deviation."""
        best = self.mean.argmin()
        return float(self.mean[best] + self.std[best])

    @property
    def chosen(self) -> int:
        """The candidate with the largest α whose error is within `limit`. Error breaks ties."""
        return int(np.lexsort((-self.mean, self.settings[:, 2], self.mean <= self.limit))[-1])


@dataclass(frozen=True)
class Search:
    """Each setting of eq. 2 is a number, or a range [low, high] to search.

    Attributes:
        trajectory_weight: λ; the end-of-life term weighs 1 − λ.
        l1_ratio: r, the share of the L1 norm in the penalty.
        alpha: α, the penalty's strength. A range is sampled evenly in its logarithm.
        candidates, repeats, folds: The paper's N, T and v.
    """

    trajectory_weight: float | Sequence[float] = (0.05, 0.2)
    l1_ratio: float | Sequence[float] = (0.0, 1.0)
    alpha: float | Sequence[float] = (1e-4, 0.316)
    candidates: int = 100
    repeats: int = 100
    folds: int = 4

    def __post_init__(self) -> None:
        if self.candidates < 1 or self.repeats < 1 or self.folds < 2:
            raise BatdlError("model.search needs a candidate, a repeat and two folds at least.")
        self._ranges()

    @property
    def fixed(self) -> np.ndarray | None:
        """λ, r and α, if there is nothing to search."""
        low, high = self._ranges()
        return low if np.array_equal(low, high) else None

    def draw(self, seed: int) -> np.ndarray:
        """(candidates, 3), as in eq. 7."""
        low, high = self._ranges()
        share = np.random.default_rng(seed).random((self.candidates, 3))
        settings = low + share * (high - low)
        settings[:, 2] = low[2] * (high[2] / low[2]) ** share[:, 2]
        return settings

    def subsets(self, cells: int, seed: int) -> np.ndarray:
        """(repeats × folds, cells), true for a fold's training cells."""
        folds = cv_folds(cells, self.folds, self.repeats, seed)
        return np.array([np.isin(np.arange(cells), rows) for rows, _ in folds])

    def run(self, problem: ConvexProblem, context: Context) -> Trials:
        """Score every candidate on the same folds, by the RMSE of the held-out lives."""
        settings = self.draw(context.seed)
        subsets = self.subsets(len(problem.design), context.seed)
        observed = problem.bounds.pivot * 10**problem.fades.log_life
        errors, step = [], max(_FITS_AT_ONCE // len(settings), 1)
        for start in range(0, len(subsets), step):
            context.report(start / len(subsets))
            trained_on = subsets[start : start + step]
            squares = (problem.lives(problem.solve(trained_on, settings)).T - observed) ** 2
            errors.append(np.sqrt(squares.mean(axis=-1, where=~trained_on)))
        by_repeat = np.hstack(errors).reshape(len(settings), self.repeats, -1).mean(axis=-1)
        return Trials(settings, by_repeat.mean(axis=1), by_repeat.std(axis=1))

    def _ranges(self) -> np.ndarray:
        """(2, 3): the lows and the highs."""
        ranges = []
        limits = {"trajectory_weight": (0, 1), "l1_ratio": (0, 1), "alpha": (1e-12, 1e3)}
        for name, (least, most) in limits.items():
            value = getattr(self, name)
            span = list(value) if isinstance(value, list | tuple) else [value, value]
            numbers = len(span) == 2 and all(isinstance(end, int | float) for end in span)
            if not (numbers and least <= span[0] <= span[1] <= most):
                raise BatdlError(
                    f"model.search.{name} must be a number or a range [low,high], from {least:g} "
                    f"to {most:g}, not {value}."
                )
            ranges.append(span)
        return np.array(ranges, float).T
