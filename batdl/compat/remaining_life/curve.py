"""The saved model's curve from a cell's last measurement to its end of life."""

from __future__ import annotations

import numpy as np

from batdl.curves.shape import SHAPE_GRID
from batdl.features.trends import Features
from batdl.models.base import State
from batdl.models.ensemble.shapes import Shapes
from batdl.models.remaining_life.pooled import linear_life_ratios, relative_inputs

_CURVATURES = np.linspace(-4, 12, 160)  # none is zero


def predict_shapes(state: State | None, features: Features, growth: np.ndarray) -> np.ndarray:
    """(rows, 3, points): the shapes of the band's lower edge, the curve, and the upper edge.

    Each is an exponential that leaves at the present slope, plus a learned departure from it.
    """
    start = np.expm1(growth) / np.expm1(linear_life_ratios(features)[:, 2])
    bend = np.interp(-start, -_CURVATURES / np.expm1(_CURVATURES), _CURVATURES)[:, None] + 1e-9
    shapes, error = 1 - np.expm1(bend * SHAPE_GRID) / np.expm1(bend), np.zeros(len(SHAPE_GRID))
    if state is not None:
        inputs = np.c_[growth, 8 * shapes[:, 50::50], relative_inputs(features)[:, 6:12]]
        shapes, error = shapes + Shapes(**state).predict(inputs), state["error"]
    return np.asarray(shapes[:, None] + np.outer([-1, 0, 1], error))
