"""The saved model's curve from a cell's last measurement to its end of life."""

from __future__ import annotations

import numpy as np

from batdl.curves.shape import SHAPE_GRID
from batdl.features.arrays import Features
from batdl.models.ensemble.shapes import ShapeRegression
from batdl.models.remaining_life.forests import linear_ratio, relative_inputs
from batdl.serial import State

_CURVATURES = np.linspace(-4, 12, 160)  # none is zero


def predict_shapes(
    state: State | None, features: Features, log_life_ratio: np.ndarray
) -> np.ndarray:
    """(rows, 3, points): the shapes of the band's lower edge, the curve, and the upper edge.

    Each is an exponential that leaves at the present slope, plus a learned departure from it.
    """
    start = np.expm1(log_life_ratio) / np.expm1(linear_ratio(features))
    rate = np.interp(-start, -_CURVATURES / np.expm1(_CURVATURES), _CURVATURES)[:, None] + 1e-9
    shapes = 1 - np.expm1(rate * SHAPE_GRID) / np.expm1(rate)
    if state is None:
        return np.repeat(shapes[:, None], 3, axis=1)
    relative = relative_inputs(features)
    rates = [
        values for name, values in relative.items() if name[:4] == "rate" and "over" not in name
    ]
    inputs = np.column_stack(
        [log_life_ratio, 8 * shapes[:, 50::50], relative["share of margin used"], *rates]
    )
    return np.asarray(shapes[:, None] + ShapeRegression(**state).predict(inputs))
