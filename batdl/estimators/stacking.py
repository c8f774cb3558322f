"""Stacking two regressions (Breiman 1996): the weight of each, from their errors out of fold."""

from __future__ import annotations

import numpy as np

_PRIOR_CELLS = 15.0  # a prior: equal weights are worth the evidence of so many cells


def stacking_weight(first: np.ndarray, second: np.ndarray, counts: np.ndarray) -> float:
    """The weight w of the second regression, from 0 to 1, given the errors of both.

    It minimises  Σ counts |(1 - w) first + w second| / s + k (w - ½)²,  where s is the better
    regression's mean absolute error and k is `_PRIOR_CELLS`.
    """
    from scipy.optimize import minimize_scalar

    size = min(np.average(np.abs(each), weights=counts) for each in (first, second)) + 1e-6

    def loss(weight: float) -> float:
        errors = np.abs(first + weight * (second - first))
        return float(counts @ errors / size + _PRIOR_CELLS * (weight - 0.5) ** 2)

    return float(minimize_scalar(loss, bounds=(0, 1), method="bounded").x)
