"""A forecast's life, read as a probability distribution.

The logarithm of the remaining life is a piecewise linear function of a Student's t variable,
through the forecast's quantiles, or else through its life and the ends of its 90% interval.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from batdl.errors import BatdlError
from batdl.forecast import INTERVAL, MEDIAN, PROBABILITIES, Forecast

DEGREES_OF_FREEDOM = 5  # a prior: errors in log life have heavier tails than normal ones
_LEAST_REMAINING = 1e-6  # a limit, as a share of the life, so that the logarithm exists
_LEAST_SCALE = 1e-9  # a limit, so that the quantiles rise strictly
_FURTHEST = 10.0  # a limit, in log life: the far tail of a t would overflow
_SCORES = stdtrit(DEGREES_OF_FREEDOM, PROBABILITIES)
_EVEN_SCORES = stdtrit(DEGREES_OF_FREEDOM, np.linspace(0.01, 0.99, 50))  # each stands for 2%


@dataclass(frozen=True, eq=False)
class Lives:
    """The distributions of several cells' lives.

    Attributes:
        age: (cells,).
        log_left: (cells, PROBABILITIES), the quantiles of log remaining life.
    """

    age: np.ndarray
    log_left: np.ndarray

    @classmethod
    def of(cls, forecasts: Sequence[Forecast]) -> Lives:
        quantiles = np.reshape([_log_left(each) for each in forecasts], (-1, len(_SCORES)))
        age = np.array([each.age or 0.0 for each in forecasts])
        return cls(age, quantiles + _LEAST_SCALE * _SCORES)

    def survival(self, life: float) -> np.ndarray:
        """The survival function: each cell's probability of living at least this long."""
        alive = self.age >= life
        wanted = np.log(np.where(alive, 1, life - self.age))
        scores = [_line(own, _SCORES, x) for own, x in zip(self.log_left, wanted, strict=True)]
        return np.where(alive, 1.0, stdtr(DEGREES_OF_FREEDOM, -np.array(scores)))

    reach = survival  # its released name

    def at(self, errors: np.ndarray) -> np.ndarray:
        """The lives that standard t errors of the shape (..., cells) stand for."""
        pairs = zip(self.log_left, np.moveaxis(errors, -1, 0), strict=True)
        left = np.stack([_line(_SCORES, own, each) for own, each in pairs], axis=-1)
        return np.asarray(self.age + np.exp(np.minimum(left, self.log_left[:, MEDIAN] + _FURTHEST)))

    def expected_error(self) -> np.ndarray:
        """The mean of each cell's |forecast / life - 1|, if its distribution is right."""
        lives = self.at(np.repeat(_EVEN_SCORES[:, None], len(self.age), axis=1))
        return np.asarray(np.abs(self.at(np.zeros(len(self.age))) / lives - 1).mean(axis=0))


def _log_left(forecast: Forecast) -> np.ndarray:
    if forecast.life_low is None or forecast.life_high is None:
        raise BatdlError(
            f"The forecast for {forecast.cell_id} has no interval, and a probability needs "
            "one. Use model=remaining_life, model=ensemble or intervals=conformal."
        )
    lives, known = np.array([forecast.life_low, forecast.life, forecast.life_high]), list(INTERVAL)
    quantiles = forecast.life_quantiles
    if quantiles is not None and np.allclose(quantiles[known], lives):  # else one was replaced
        lives, known = quantiles, list(range(len(_SCORES)))
    left = np.maximum(lives - (forecast.age or 0), _LEAST_REMAINING * forecast.life)
    return _line(_SCORES[known], np.log(left), _SCORES)


def _line(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Linear interpolation through points whose x rises, extrapolated beyond both ends."""
    piece = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    return np.asarray(y[piece] + (at - x[piece]) * (np.diff(y) / np.diff(x))[piece])
