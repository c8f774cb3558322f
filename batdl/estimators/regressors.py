"""Regressors that choose their settings by cross-validation and end as plain arrays.

Each is a dataclass of settings whose `fit` returns a `Fitted`. `dataclasses.asdict` of that is
the state to save, and `Fitted(**state)` restores it, so no estimator is ever pickled.
"""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV, LinearRegression
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.model_selection import RepeatedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from batdl.errors import BatdlError
from batdl.estimators.kernels import posterior_mean, squared_distances
from batdl.plots import Bars, Plot, Table

Folds = list[tuple[np.ndarray, np.ndarray]]
"""The training rows and the held-out rows of each fold."""


def cv_folds(samples: int, folds: int, repeats: int, seed: int) -> Folds:
    """Repeated k-fold cross-validation, repeat by repeat; one sample a fold if there are few."""
    splitter = RepeatedKFold(n_splits=min(folds, samples), n_repeats=repeats, random_state=seed)
    return list(splitter.split(np.arange(samples)))


@dataclass(frozen=True, eq=False)
class Fitted:
    """intercept + basis((x - mean) / scale) @ weights.

    Attributes:
        kernel: None for a linear model, whose basis is the scaled features. Otherwise the basis
            is this scikit-learn kernel between them and `points`.
        chosen: The settings that cross-validation chose.
    """

    weights: np.ndarray
    intercept: float
    chosen: dict[str, Any]
    kernel: dict[str, Any] | None = None
    points: np.ndarray | None = None
    mean: np.ndarray | float = 0.0
    scale: np.ndarray | float = 1.0

    def predict(self, x: np.ndarray) -> np.ndarray:
        """(samples, features) -> (samples,)."""
        if not len(self.weights):  # no support vectors: the target was all but constant
            return np.full(len(x), self.intercept)
        basis = (x - self.mean) / self.scale
        if self.kernel is not None:
            basis = pairwise_kernels(basis, self.points, **self.kernel)
        return self.intercept + basis @ self.weights

    def plots(self, features: Sequence[str], target: str) -> list[Plot]:
        """A linear model's weights, and the settings that were chosen."""
        plots: list[Plot] = []
        if self.kernel is None:
            label = f"Change in {target} for one standard deviation"
            plots.append(Bars("Weights", label, dict(zip(features, self.weights, strict=True))))
        if self.chosen:
            row = [v if isinstance(v, str) else f"{v:.3g}" for v in self.chosen.values()]
            plots.append(Table("Settings chosen by cross-validation", list(self.chosen), [row]))
        return plots


@dataclass(frozen=True, kw_only=True)
class Regressor(ABC):
    """Features and target are standardised, so the grids of settings suit any data."""

    def fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> Fitted:
        scaler, centre, spread = StandardScaler().fit(x), float(y.mean()), self._unit(y)
        # Thousands of tiny fits: scikit-learn's checks would take most of the time, and a corner
        # of a grid that does not converge only loses the comparison.
        with warnings.catch_warnings(), sklearn.config_context(skip_parameter_validation=True):
            warnings.simplefilter("ignore", ConvergenceWarning)
            fitted = self._fit(scaler.transform(x), (y - centre) / spread, seed)
        return replace(
            fitted,
            weights=fitted.weights * spread,
            intercept=float(fitted.intercept * spread + centre),
            mean=scaler.mean_,
            scale=scaler.scale_,
        )

    def _unit(self, y: np.ndarray) -> float:
        return float(y.std()) or 1.0

    @abstractmethod
    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> Fitted: ...


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Regressor):
    """Ordinary linear regression."""

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> Fitted:
        line = LinearRegression().fit(x, y)
        return Fitted(line.coef_, line.intercept_, {})


@dataclass(frozen=True, kw_only=True)
class CrossValidated(Regressor):
    """Chooses among lists of settings by the squared error over `repeats` times `folds` folds."""

    folds: int = 4
    repeats: int = 10

    def __post_init__(self) -> None:
        if self.folds < 2 or self.repeats < 1:
            raise BatdlError(
                "Cross-validation needs folds of 2 or more and repeats of 1 or more, not "
                f"{self.folds} and {self.repeats}."
            )

    def _folds(self, y: np.ndarray, seed: int) -> Folds:
        return cv_folds(len(y), self.folds, self.repeats, seed)

    def _errors(self, estimators: list[Any], x: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
        """(estimators, repeats) mean squared errors on the held-out samples."""
        folds = self._folds(y, seed)
        misses = [
            np.concatenate([each.fit(x[on], y[on]).predict(x[out]) - y[out] for on, out in folds])
            for each in estimators
        ]
        return np.square(misses).reshape(len(estimators), self.repeats, -1).mean(axis=-1)

    def _require(self, name: str, least: float, most: float = np.inf) -> None:
        values = getattr(self, name)
        if not (
            isinstance(values, list | tuple)
            and values
            and all(isinstance(value, int | float) and least <= value <= most for value in values)
        ):
            raise BatdlError(
                f"The setting {name} must be a list of numbers from {least:g} to {most:g}, such as "
                f"[0.1,0.5], not {values!r}."
            )


@dataclass(frozen=True, kw_only=True)
class ElasticNet(CrossValidated):
    """Linear regression with L1 and L2 penalties; their strength is chosen from 1e-4 to 1."""

    l1_ratios: Sequence[float] = (0.1, 0.5, 0.9, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("l1_ratios", 0, 1)

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> Fitted:
        net = ElasticNetCV(
            l1_ratio=list(self.l1_ratios),
            alphas=np.logspace(-4, 0, 33),
            cv=self._folds(y, seed),
            max_iter=5000,
        ).fit(x, y)
        return Fitted(net.coef_, net.intercept_, {"alpha": net.alpha_, "l1_ratio": net.l1_ratio_})


@dataclass(frozen=True, kw_only=True)
class SupportVector(CrossValidated):
    """Support vector regression. `gammas` are divided by the number of features.

    Many settings fit a few dozen samples equally well, and differ widely beyond them. Of those
    within a standard deviation of the least error, the best with the least gamma is chosen.

    Attributes:
        standardize: The unit of `costs` and `epsilons` is the target's standard deviation. False
            makes it a factor of ten in a target that is a natural logarithm: log10 of life.
    """

    kernels: Sequence[str] = ("rbf", "sigmoid")
    costs: Sequence[float] = (1.0, 10.0, 100.0)
    gammas: Sequence[float] = (0.002, 0.006, 0.02, 0.06, 0.2, 0.6)
    epsilons: Sequence[float] = (0.03, 0.1, 0.3)
    standardize: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("costs", "gammas", "epsilons"):
            self._require(name, 1e-9)
        if not self.kernels or not set(self.kernels) <= {"rbf", "sigmoid"}:
            raise BatdlError(f"The setting kernels must list rbf or sigmoid, not {self.kernels!r}.")

    def _unit(self, y: np.ndarray) -> float:
        return super()._unit(y) if self.standardize else float(np.log(10))

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> Fitted:
        grid = product(self.kernels, self.costs, self.gammas, self.epsilons)
        svrs = [SVR(kernel=k, C=c, gamma=g / x.shape[1], epsilon=e) for k, c, g, e in grid]
        errors = self._errors(svrs, x, y, seed)
        mean, gammas = errors.mean(axis=1), [svr.gamma for svr in svrs]
        worse = mean > mean.min() + errors[mean.argmin()].std()
        svr = svrs[np.lexsort((mean, gammas, worse))[0]].fit(x, y)
        chosen = {name: getattr(svr, name) for name in ("kernel", "C", "gamma", "epsilon")}
        kernel = {"metric": svr.kernel, "gamma": svr.gamma, "coef0": 0.0, "filter_params": True}
        return Fitted(svr.dual_coef_[0], svr.intercept_[0], chosen, kernel, svr.support_vectors_)


@dataclass(frozen=True, kw_only=True)
class GaussianProcess(CrossValidated):
    """The mean of a Gaussian process with an RBF kernel of unit variance.

    `length_scales` are multiplied by the root of the number of features; `noises` are variances.
    """

    length_scales: Sequence[float] = (0.5, 1.0, 2.0, 4.0, 8.0)
    noises: Sequence[float] = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("length_scales", "noises"):
            self._require(name, 1e-9)

    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> Fitted:
        processes = [
            _Process(length * x.shape[1] ** 0.5, noise)
            for length, noise in product(self.length_scales, self.noises)
        ]
        best = processes[self._errors(processes, x, y, seed).mean(axis=1).argmin()].fit(x, y)
        kernel = {"metric": "rbf", "gamma": 0.5 / best.length_scale**2}
        return Fitted(best.weights, 0.0, asdict(best), kernel, x)


@dataclass
class _Process:
    """One setting of `GaussianProcess`, with scikit-learn's `fit` and `predict`."""

    length_scale: float
    noise: float

    def kernel(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * squared_distances(first, second) / self.length_scale**2)

    def fit(self, x: np.ndarray, y: np.ndarray) -> _Process:
        self.points, (_, self.weights) = x, posterior_mean(self.kernel, x, y, self.noise)
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.kernel(x, self.points) @ self.weights)
