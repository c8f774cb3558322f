"""The typical curve of finished cells: each is stretched to one life, and they are averaged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from batdl.curves.shape import SHAPE_GRID, future_cycles, margin_left, single_peak
from batdl.curves.stretch import Curve, stretched

if TYPE_CHECKING:
    from batdl.preprocess.labels import Example

Average = Callable[..., np.ndarray]
"""Such as `np.median` or `np.mean`."""


def typical_shape(examples: Sequence[Example], seen_until: float) -> np.ndarray:
    """The median shape of the fade that follows the age `seen_until`, for `stretch_shape`."""
    return _typical([margin_left(each, seen_until) for each in examples], SHAPE_GRID, 1, np.median)


def typical_health(
    examples: Sequence[Example], life: float | None, average: Average = np.median
) -> Curve:
    """The typical share of nominal capacity over a whole life of this length.

    With no `life`, no curve is stretched, and the result ends when half of the cells have died.
    """
    lives = sorted(each.life for each in examples)
    ages = future_cycles(0, life or lives[len(lives) // 2], examples[0].cell.age_unit)
    return ages, _typical([_health(each) for each in examples], ages, life, average)


def _typical(
    curves: Sequence[Curve], at: np.ndarray, life: float | None, average: Average
) -> np.ndarray:
    """Each curve ends at end of life, and counts with its last value from then on."""
    rows = [
        np.maximum(stretched(at, (age, value), 0, age[-1], life or age[-1]), value[-1])
        for age, value in curves
    ]
    return single_peak(average(rows, axis=0))


def _health(example: Example) -> Curve:
    fade = example.fade
    before = fade.cycle < example.life
    capacity = np.append(fade.capacity_Ah[before], fade.threshold_Ah)
    return np.append(fade.cycle[before], example.life), capacity / example.cell.nominal_Ah
