"""Stretching a fade curve in time, so that it reaches end of life at another cycle."""

from __future__ import annotations

import numpy as np

Curve = tuple[np.ndarray, np.ndarray]
"""Rising ages, in any unit, and the capacity at each."""


def stretch(cycle: np.ndarray | float, pivot: float, life: float, new_life: float) -> np.ndarray:
    """Where these cycles land when `life` moves to `new_life` and those up to `pivot` stay."""
    return np.minimum(cycle, pivot) + np.maximum(cycle - pivot, 0) * (
        (new_life - pivot) / (life - pivot)
    )


def carry_on(at: np.ndarray, cycle: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """A curve at other cycles; past its end it keeps its last slope, down to no capacity."""
    before = max(len(cycle) - max(len(cycle) // 50, 2), 0)
    slope = min((capacity[-1] - capacity[before]) / max(cycle[-1] - cycle[before], 1e-9), 0.0)
    return np.maximum(np.interp(at, cycle, capacity) + slope * np.maximum(at - cycle[-1], 0), 0)


def stretched(
    at: np.ndarray, curve: Curve, pivot: float, life: float, new_life: float
) -> np.ndarray:
    """A curve at the ages `at`, once it is stretched to end at `new_life` instead of `life`."""
    return carry_on(at, stretch(curve[0], pivot, life, new_life), curve[1])
