"""Drawing a forecast's curve, band and knee from shapes and lives."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from batdl.cell import Cell
from batdl.curves.knee import knee_cycle
from batdl.curves.shape import stretch_shape
from batdl.forecast import Forecast

# Limits on the straight line that carries a curve on below end of life.
_LAST_FRACTION = 0.5  # of nominal capacity: where it stops
_LEAST_BEYOND = 0.1  # of nominal capacity, below a threshold that is near that already
_FURTHEST = 12  # times the life: where it stops, however slowly it falls
_FINAL_STRETCH = 0.03  # of the remaining life: the part whose slope it takes
_LEAST_FINAL_SLOPE = 0.25  # of the mean slope


def draw_forecast(
    cell: Cell,
    shapes: Iterable[np.ndarray],
    lives: Sequence[float],
    start: tuple[float, float],
    eol_fraction: float,
) -> Forecast:
    """The curve, band and knee of a cell with these (low, likely, high) shapes and lives.

    The band's edges reach end of life at the ends of the interval.

    Args:
        start: The age of the last measurement, and the share of nominal capacity there.
    """
    (age, health), (low_life, life, high_life) = start, map(float, lives)
    falling = [_falling(shape) for shape in shapes]
    share = np.linspace(0, 1, len(falling[1]))
    beyond = eol_fraction - max(min(_LAST_FRACTION, eol_fraction - _LEAST_BEYOND), 0)
    last_slope = max(health - eol_fraction, 1e-3) * falling[1][-2] / share[1] / (life - age)
    until = max(min(life + beyond / last_slope, _FURTHEST * life), high_life)
    (cycle, low), (_, capacity), (_, high) = (
        stretch_shape(
            shape, cell, end, age, eol_fraction, start_Ah=health * cell.nominal_Ah, until=until
        )
        for shape, end in zip(falling, lives, strict=True)
    )
    return Forecast(
        cell.cell_id,
        cell.nominal_Ah,
        life,
        cycle,
        capacity,
        life_low=low_life,
        life_high=high_life,
        capacity_low_Ah=np.minimum(low, capacity),
        capacity_high_Ah=np.maximum(high, capacity),
        knee_cycle=knee_cycle(age + share * (life - age), falling[1]),
    )


def _falling(shape: np.ndarray) -> np.ndarray:
    """A predicted shape, made to fall from 1 to 0 and to end in a straight, sloping line."""
    share = np.linspace(0, 1, len(shape))
    monotone = (np.minimum.accumulate(shape) + np.maximum.accumulate(shape[::-1])[::-1]) / 2
    left = np.clip(monotone, _LEAST_FINAL_SLOPE * (1 - share) ** 2 + 1e-3 * (1 - share), 1)
    slope = max(np.interp(1 - _FINAL_STRETCH, share, left) / _FINAL_STRETCH, _LEAST_FINAL_SLOPE)
    left = np.where(share < 1 - _FINAL_STRETCH, left, slope * (1 - share))
    left[0] = 1
    return np.asarray(np.maximum.accumulate(left[::-1])[::-1])
