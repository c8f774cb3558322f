"""The forecast when no cell has finished: the cell's own trend, carried on as public cells went on.

Capacity alone does not show a knee coming, so the interval is wide. The constants are fitted to
the five public campaigns by `scripts/reproduce.py extrapolation`, which also measures the coverage
on each campaign when it is left out of that fit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.features.trends import Features
from batdl.models.remaining_life.interval import log_remaining
from batdl.models.remaining_life.pooled import line_growth


def trend_inputs(features: Features) -> np.ndarray:
    """(rows, 3): one, the log life left by the line, and the part of that above the age."""
    line = log_remaining(line_growth(features)[:, 2])
    return np.column_stack([np.ones(len(line)), line, np.maximum(line, 0)])


@dataclass(frozen=True)
class Extrapolation:
    """The log life left is linear in `trend_inputs`, with an interval of one half-width."""

    slopes: tuple[float, ...]
    half_width: float

    def __call__(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        """Each row's growth, and its half-width in log life left."""
        left = trend_inputs(features) @ self.slopes
        return np.log1p(np.exp(left)), np.full(len(left), self.half_width)


PUBLIC_CAMPAIGNS = Extrapolation((0.54, 1.41, -0.88), 1.89)
