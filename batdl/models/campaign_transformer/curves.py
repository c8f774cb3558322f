"""From the distribution of the age at each capacity level to a life, a curve and a band."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from batdl.cell import Cell
from batdl.curves.draw import draw_forecast
from batdl.curves.knee import knee_cycle
from batdl.curves.shape import SHAPE_GRID
from batdl.features.episodes import LEVELS
from batdl.features.tokens import LEAST_MARGIN
from batdl.forecast import INTERVAL, Forecast
from batdl.thinned import Records

_LEAST_STEP = 0.02  # a limit: in log age still to go, from one level to the next


def lives_of(age: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """The ages that (cells, any) values of log(age still to go / age) stand for."""
    return np.asarray(age[:, None] * (1 + np.exp(quantiles)))


def forecast_of(
    cell: Cell, record: Records, quantiles: np.ndarray, eol_fraction: float
) -> Forecast:
    """A running cell's forecast, from its (LEVELS, PROBABILITIES) of log(age still to go / age).

    The curve joins the median ages at the levels, and the band's edges join the 5% and 95% ones.
    """
    from scipy.interpolate import pchip_interpolate

    age, margin = float(record.age[-1]), max(float(record.margin[-1]), LEAST_MARGIN)
    steps = _LEAST_STEP * np.arange(len(LEVELS))[::-1, None]
    rising = np.minimum.accumulate((quantiles + steps)[::-1])[::-1] - steps
    shapes = [
        pchip_interpolate(np.append(0, np.exp(each - each[-1])), (1, *LEVELS), SHAPE_GRID)
        for each in rising.T[list(INTERVAL)]
    ]
    lives = age * (1 + np.exp(quantiles[-1]))
    start = age, eol_fraction + margin
    drawn = draw_running(cell, shapes, lives[list(INTERVAL)].tolist(), start, eol_fraction)
    return replace(drawn, life_quantiles=lives)


def draw_running(
    cell: Cell,
    shapes: Iterable[np.ndarray],
    lives: Sequence[float],
    start: tuple[float, float],
    eol_fraction: float,
) -> Forecast:
    """`draw_forecast`, with the age and the knee of the whole curve, which may have passed."""
    drawn = draw_forecast(cell, shapes, lives, start, eol_fraction)
    alive = drawn.cycle <= max(drawn.life, drawn.cycle[0])
    knee = knee_cycle(drawn.cycle[alive], drawn.capacity_Ah[alive])
    return replace(drawn, age=start[0], knee_cycle=knee)
