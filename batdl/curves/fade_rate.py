"""The curve through Han's ten points: a steady fade plus one that grows exponentially (eq. 24).

    C(n) = C_0 - m_0 n - k (exp((n - N_k) δ) - exp(-N_k δ)) / δ

k and N_k enter only as the product k exp(-N_k δ), so they cannot be told apart. Here that product
is fixed by the last point, which makes the curve reach end of life at the predicted life, and δ
is fitted to the other points by least squares.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from batdl.cell import CAPACITY, Cell

_EXPONENTS = (-30.0, 60.0)  # bounds on δ times the remaining life, far from overflow


def initial_fade_rate(cell: Cell, early_cycles: int) -> float:
    """m_0 in Ah per cycle, from the last third of the early window; zero while capacity rises."""
    cycles = np.arange(early_cycles - early_cycles // 3, early_cycles + 1)
    return max(0.0, -float(np.polyfit(cycles, cell[CAPACITY].at(cycles), 1)[0]))


def fit_fade_rate_curve(
    cycles_on: np.ndarray, levels_Ah: np.ndarray, start_Ah: float, rate: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Fit eq. 24 to points counted from the end of the early window, and return C(n)."""
    from scipy.optimize import minimize_scalar

    span, loss = cycles_on[-1], start_Ah - levels_Ah[-1]
    steady = min(rate * span, loss)  # m_0 alone must not end the cell before its predicted life

    def capacity(n: np.ndarray, exponent: float) -> np.ndarray:
        share = np.minimum(n / span, 2.0)
        late = np.expm1(exponent * share) / np.expm1(exponent) if abs(exponent) > 1e-9 else share
        return np.asarray(start_Ah - steady * share - (loss - steady) * late)

    best = minimize_scalar(
        lambda exponent: np.sum((capacity(cycles_on, exponent) - levels_Ah) ** 2),
        bounds=_EXPONENTS,
        method="bounded",
        options={"xatol": 1e-6},
    )
    return lambda n: capacity(n, best.x)
