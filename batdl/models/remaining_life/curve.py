"""The curve from a cell's last measurement to its end of life."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.cell import Cell
from batdl.curves.knee import knee_cycle
from batdl.curves.shape import SHAPE_GRID, fade_shape
from batdl.features.trends import Features
from batdl.forecast import Forecast
from batdl.models.ensemble.encoding import take
from batdl.models.ensemble.shapes import Shapes
from batdl.models.remaining_life.moments import Moments
from batdl.models.remaining_life.pooled import line_growth, relative_inputs
from batdl.preprocess.labels import Example, Fade

_BENDS = np.linspace(-4, 12, 160)  # none is zero
_MOST_ROWS, _FEWEST_ROWS = 600, 12


def smooth_shapes(features: Features, growth: np.ndarray) -> np.ndarray:
    """(rows, points): exponentials that leave at the present slope and end at the forecast life."""
    start = np.expm1(growth) / np.expm1(line_growth(features)[:, 2])
    bend = np.interp(-start, -_BENDS / np.expm1(_BENDS), _BENDS)[:, None] + 1e-9
    return np.asarray(1 - np.expm1(bend * SHAPE_GRID) / np.expm1(bend))


def fit_shapes(examples: Sequence[Example], moments: Moments, growth: np.ndarray) -> Shapes | None:
    """How the finished cells' curves departed from those, given their growth out of fold."""
    rows = np.flatnonzero(moments.final)
    if len(rows) < _FEWEST_ROWS:
        return None
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
    features = take(moments.features, rows)
    true = [fade_shape(examples[moments.cell[row]], moments.age[row]) for row in rows]
    smooth = smooth_shapes(features, growth[rows])
    return Shapes.of(np.array(true) - smooth, _inputs(features, growth[rows], smooth))


def predict_shapes(learned: Shapes | None, features: Features, growth: np.ndarray) -> np.ndarray:
    """(rows, 3, points): the shapes of the band's lower edge, the curve, and the upper edge."""
    shapes, error = smooth_shapes(features, growth), np.zeros(len(SHAPE_GRID))
    if learned is not None:
        shapes, error = shapes + learned.predict(_inputs(features, growth, shapes)), learned.error
    return np.asarray(shapes[:, None] + np.outer([-1, 0, 1], error))


def _inputs(features: Features, growth: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    return np.column_stack([growth, 8 * smooth[:, 50::50], relative_inputs(features)[:, 6:12]])


def as_observed(cell: Cell, fade: Fade) -> Forecast:
    """A cell whose record has reached end of life needs no forecast."""
    assert fade.life is not None
    life, curve = fade.life, fade.capacity_Ah
    return Forecast(
        cell.cell_id,
        cell.nominal_Ah,
        life,
        fade.cycle,
        curve,
        life_low=life,
        life_high=life,
        capacity_low_Ah=curve,
        capacity_high_Ah=curve,
        knee_cycle=knee_cycle(*fade.falling(0)),
        age=life,
    )
