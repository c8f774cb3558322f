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
from batdl.models.remaining_life.pooled import line_growth, relative_inputs


def trend_inputs(features: Features) -> np.ndarray:
    """(rows, 4): one, the line's life left (also only its excess over the age), and the bend."""
    line = log_remaining(line_growth(features)[:, 2])
    bend = np.clip(relative_inputs(features)[:, -1], -2, 2)
    return np.column_stack([np.ones(len(line)), line, np.maximum(line, 0), bend])


@dataclass(frozen=True)
class Extrapolation:
    """The log life left, and the half-width of its 90% interval, are linear in `trend_inputs`."""

    slopes: tuple[float, ...]
    widths: tuple[float, ...]

    def __call__(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        """Each row's growth, and its half-width in log life left."""
        inputs = trend_inputs(features)
        width = self.widths[0] + self.widths[1] * inputs[:, 2]
        return np.log1p(np.exp(inputs @ self.slopes)), width


PUBLIC_CAMPAIGNS = Extrapolation((-0.2, 0.9, -0.3, -0.1), (1.0, 0.1))
