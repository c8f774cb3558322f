"""A forecast's life and 90% interval, read as a probability distribution.

The logarithm of the remaining life is Student's t, scaled on each side so that the forecast is its
median and the interval's ends are its 5% and 95% points.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from batdl.errors import BatdlError
from batdl.forecast import Forecast

DEGREES_OF_FREEDOM = 5
_LEAST_REMAINING = 1e-6  # of the life, so that the logarithm exists
_LEAST_SCALE = 1e-9
_FURTHEST = 10.0  # in log life: the far tail of a t would overflow


@dataclass(frozen=True, eq=False)
class Lives:
    """The distributions of several cells' lives. Each attribute has the shape (cells,).

    Attributes:
        centre: The median of log remaining life.
        below, above: Its scale on either side.
    """

    age: np.ndarray
    centre: np.ndarray
    below: np.ndarray
    above: np.ndarray

    @classmethod
    def of(cls, forecasts: Sequence[Forecast]) -> Lives:
        for forecast in forecasts:
            if forecast.life_low is None or forecast.life_high is None:
                raise BatdlError(
                    f"The forecast for {forecast.cell_id} has no interval, and a probability needs "
                    "one. Use model=remaining_life, model=ensemble or intervals=conformal."
                )
        rows = [(f.age or 0.0, f.life_low, f.life, f.life_high) for f in forecasts]
        age, *lives = np.array(rows, dtype=float).reshape(-1, 4).T
        low, centre, high = np.log(np.maximum(lives - age, _LEAST_REMAINING * lives[1]))
        scales = np.array([centre - low, high - centre]) / stdtrit(DEGREES_OF_FREEDOM, 0.95)
        return cls(age, centre, *np.maximum(scales, _LEAST_SCALE))

    def reach(self, life: float) -> np.ndarray:
        """Each cell's probability of living at least this long."""
        alive = self.age >= life
        gap = self.centre - np.log(np.where(alive, 1, life - self.age))
        scale = np.where(gap > 0, self.below, self.above)
        return np.where(alive, 1.0, stdtr(DEGREES_OF_FREEDOM, gap / scale))

    def at(self, errors: np.ndarray) -> np.ndarray:
        """The lives that standard t errors of the shape (..., cells) stand for."""
        shift = errors * np.where(errors < 0, self.below, self.above)
        return np.asarray(self.age + np.exp(self.centre + np.minimum(shift, _FURTHEST)))
