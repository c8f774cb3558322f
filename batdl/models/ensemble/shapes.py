"""The shape of the fade curve, learned from the training cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.features.blocks import Blocks, grouped
from batdl.uncertainty.calibration import LEVEL

SHAPE_BLOCKS = ("fade", "fade_acceleration", "linear_eol", "shape_curvature", "curve_rate")
_LOG_LIFE_UNIT = 0.25  # a prior: a campaign's spread of log life, which makes it one more block
_PENALTIES = np.logspace(-1, 3, 9)  # the grid that leave-one-out errors choose from


def shape_inputs(blocks: Blocks, log_life: np.ndarray) -> np.ndarray:
    return np.column_stack([log_life / _LOG_LIFE_UNIT, *grouped(blocks, SHAPE_BLOCKS)])


@dataclass(frozen=True, eq=False)
class ShapeRegression:
    """A ridge regression of `curves.shape.fade_shape`, on inputs held to their training range.

    Attributes:
        error: At each point of a shape, the size that 90% of leave-one-out errors stay within.
    """

    mean: np.ndarray
    slopes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, shapes: np.ndarray, inputs: np.ndarray) -> ShapeRegression:
        from sklearn.linear_model import RidgeCV

        ridge = RidgeCV(_PENALTIES, scoring=None, store_cv_results=True).fit(inputs, shapes)
        squares = ridge.cv_results_[..., np.argmin(ridge.cv_results_.mean(axis=(0, 1)))]
        error = np.sqrt(np.quantile(squares, LEVEL, axis=0))
        return cls(ridge.intercept_, ridge.coef_.T, inputs.min(axis=0), inputs.max(axis=0), error)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """(cells, 3, points): the shapes of the band's lower edge, the curve and the upper edge."""
        shapes = self.mean + np.clip(inputs, self.low, self.high) @ self.slopes
        return np.asarray(shapes[:, None] + np.outer([-1, 0, 1], self.error))
