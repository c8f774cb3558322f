"""The six empirical fade models of Liu's section 2.1, each fitted to a cell's own curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from batdl.curves.power_law import sample_fade

if TYPE_CHECKING:
    from batdl.preprocess.labels import Fade


@dataclass(frozen=True)
class EmpiricalModel:
    """Q/Q₀ = offset + a weighted sum of `terms(x, *shape)`, with x the share of life.

    Attributes:
        ranges: The least and the greatest value of each shape parameter.
    """

    formula: str
    offset: float
    terms: Callable[..., Sequence[np.ndarray]]
    ranges: Sequence[tuple[float, float]] = ()

    @property
    def parameters(self) -> int:
        return len(self.ranges) + len(self.terms(np.ones(1), *np.ones(len(self.ranges))))

    def rmse(self, x: np.ndarray, health: np.ndarray) -> float:
        """The least error: the weights are solved for, and the shape is searched from a grid."""
        from scipy.optimize import least_squares

        def errors(shape: Sequence[float]) -> np.ndarray:
            basis, target = np.stack(self.terms(x, *shape), axis=1), health - self.offset
            basis /= np.abs(basis).max(axis=0)
            return basis @ np.linalg.lstsq(basis, target)[0] - target

        grid = product(*(np.linspace(*span, 9)[1:-1] for span in self.ranges))
        shape = min(grid, key=lambda each: float(np.sum(errors(each) ** 2)))
        if self.ranges:
            shape = least_squares(errors, shape, bounds=np.transpose(self.ranges), ftol=1e-5).x
        return float(np.sqrt(np.mean(errors(shape) ** 2)))


_POWER, _RATE = (0.05, 20.0), (-20.0, 20.0)  # limits on an exponent and on a rate
EMPIRICAL_MODELS = {
    "linear": EmpiricalModel("a + b k", 0, lambda x: [x**0, x]),
    "two-term exponential": EmpiricalModel(
        "a exp(b k) + c exp(d k)", 0, lambda x, b, d: [np.exp(b * x), np.exp(d * x)], [_RATE] * 2
    ),
    "exponential and linear": EmpiricalModel(
        "1 − a (1 − exp(−b k)) − c k, b > 0", 1, lambda x, b: [np.expm1(-b * x), x], [(0.05, 100)]
    ),
    "power law": EmpiricalModel("1 − a k^b", 1, lambda x, b: [x**b], [_POWER]),
    "exponential and power law": EmpiricalModel(
        "a exp(b k) + c k^d", 0, lambda x, b, d: [np.exp(b * x), x**d], [_RATE, _POWER]
    ),
    "two-term power law": EmpiricalModel(
        "1 − a k^b − c k^d", 1, lambda x, b, d: [x**b, x**d], [_POWER] * 2
    ),
}


def compare_empirical_models(fades: Sequence[Fade]) -> dict[str, float]:
    """Each model's RMSE as a share of the first capacity, averaged over the cells."""
    curves = [(k / k[-1], capacity / capacity[0]) for k, capacity in map(sample_fade, fades)]
    return {
        name: float(np.mean([model.rmse(*curve) for curve in curves]))
        for name, model in EMPIRICAL_MODELS.items()
    }
