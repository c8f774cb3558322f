"""The fade curve: a shape learned from the training cells, stretched to the predicted life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from sklearn.linear_model import RidgeCV

from batdl.cell import CAPACITY, Cell
from batdl.curves.knee import knee_cycle
from batdl.curves.shape import after_history, fade_shape, future_cycles
from batdl.curves.stretch import carry_on
from batdl.features.trends import Signs, theil_sen
from batdl.forecast import Forecast
from batdl.models.ensemble.encoding import Blocks
from batdl.models.ensemble.member import grouped
from batdl.preprocess.labels import Example
from batdl.uncertainty.calibration import LEVEL

_INPUTS = ("fade", "fade_bend", "curve_pace", "curve_bend", "shape", "shape_contrast")
_LAST_FRACTION = 0.5  # of nominal capacity: the curve is carried on to here
_LEAST_BEYOND = 0.1  # of nominal capacity, below a threshold that is near that already
_FINAL_STRETCH = 0.03  # of the remaining life: its slope carries the curve on
_LEAST_FINAL_SLOPE = 0.25  # of the mean slope


@dataclass(frozen=True, eq=False)
class Shapes:
    """A ridge regression of `fade_shape` on a cell's signs and its predicted life.

    Attributes:
        error: At each point of a shape, the size that 90% of leave-one-out errors stay within.
    """

    mean: np.ndarray
    slopes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, finished: Sequence[Example], inputs: np.ndarray, early_cycles: int) -> Shapes:
        shapes = np.array([fade_shape(each, early_cycles) for each in finished])
        ridge = RidgeCV(np.logspace(-1, 3, 9), scoring=None, store_cv_results=True)
        ridge.fit(inputs, shapes)
        squares = ridge.cv_results_[..., np.argmin(ridge.cv_results_.mean(axis=(0, 1)))]
        error = np.sqrt(np.quantile(squares, LEVEL, axis=0))
        return cls(ridge.intercept_, ridge.coef_.T, inputs.min(axis=0), inputs.max(axis=0), error)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """(cells, points) shapes."""
        return np.asarray(self.mean + np.clip(inputs, self.low, self.high) @ self.slopes)

    def forecast(
        self,
        cell: Cell,
        shape: np.ndarray,
        lives: Sequence[float],
        early_cycles: int,
        eol_fraction: float,
    ) -> Forecast:
        """The curve, band and knee of a cell with this shape and (low, likely, high) life.

        The band's edges reach end of life at the ends of the interval.
        """
        threshold = eol_fraction * cell.nominal_Ah
        margin = max(_last_capacity(cell, early_cycles) - threshold, 1e-3 * cell.nominal_Ah)
        last = max(min(_LAST_FRACTION, eol_fraction - _LEAST_BEYOND), 0) * cell.nominal_Ah
        lower, likely, upper = (
            _drawn(shape + side * self.error, life, early_cycles, (last - threshold) / margin)
            for side, life in zip((-1, 0, 1), lives, strict=True)
        )
        future = future_cycles(early_cycles, max(likely[0][-1], lives[2]))
        (cycle, low), (_, capacity), (_, high) = (
            after_history(cell, future, carry_on(future, at, threshold + margin * left))
            for at, left in (lower, likely, upper)
        )
        return Forecast(
            cell.cell_id,
            cell.nominal_Ah,
            lives[1],
            cycle,
            capacity,
            life_low=lives[0],
            life_high=lives[2],
            capacity_low_Ah=np.minimum(low, capacity),
            capacity_high_Ah=np.maximum(high, capacity),
            knee_cycle=knee_cycle(likely[0][: len(shape)], likely[1][: len(shape)]),
        )


def shape_inputs(signs: Signs, blocks: Blocks, log_life: np.ndarray) -> np.ndarray:
    """Besides the blocks: life, and how much of the fade the early rate alone would explain."""
    steady = np.minimum(np.exp(log_life - signs["runway"][:, 0]), 2)
    return np.column_stack([4 * log_life, 8 * steady, *grouped(blocks, _INPUTS)])


def _last_capacity(cell: Cell, early_cycles: int) -> float:
    cycle = np.arange(early_cycles - max(early_cycles // 5, 4), early_cycles + 1)
    return float(theil_sen(cycle, cell[CAPACITY].at(cycle)[:, None])[0][0])


def _drawn(
    shape: np.ndarray, life: float, early_cycles: int, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """(cycle, share of the margin left): from 1 to 0 at `life`, then straight on to `floor`."""
    share = np.linspace(0, 1, len(shape))
    falling = np.minimum(isotonic_regression(shape, increasing=False).x, 1)
    left = np.maximum(falling, _LEAST_FINAL_SLOPE * (1 - share) ** 2 + 1e-3 * (1 - share))
    left[0], left[-1] = 1, 0
    slope = max(np.interp(1 - _FINAL_STRETCH, share, left) / _FINAL_STRETCH, _LEAST_FINAL_SLOPE)
    beyond = np.linspace(0, floor, 9)[1:]
    share, left = np.append(share, 1 - beyond / slope), np.append(left, beyond)
    return early_cycles + share * (life - early_cycles), left
