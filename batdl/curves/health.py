"""State of health over a whole record: Richter's labels, and how a record goes on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from batdl.curves.typical import typical_health
from batdl.forecast import first_crossing

if TYPE_CHECKING:
    from batdl.preprocess.labels import Example, Fade

LABEL_EVERY = 10
_WINDOW, _DEGREE = 101, 3  # priors: of the Savitzky-Golay filter


def smooth_capacity(fade: Fade) -> np.ndarray:
    """Ah at every cycle from 1 to the record's last, after a Savitzky-Golay (101, 3) filter."""
    from scipy.signal import savgol_filter

    first = max(int(fade.cycle[0]), 1)
    capacity = np.interp(np.arange(first, fade.last_cycle + 1), fade.cycle, fade.capacity_Ah)
    window = min(_WINDOW, len(capacity))
    if window > _DEGREE:
        capacity = savgol_filter(capacity, window, _DEGREE)
    return np.pad(capacity, (first - 1, 0), mode="edge")


def capacity_in_life(fade: Fade) -> np.ndarray:
    """`smooth_capacity`, cut at end of life."""
    return smooth_capacity(fade)[: None if fade.life is None else max(int(fade.life), 1)]


def every_tenth(curve: np.ndarray) -> np.ndarray:
    """Cycles 10, 20, ... of a curve that starts at cycle 1."""
    return curve[LABEL_EVERY - 1 :: LABEL_EVERY]


def typical_curve(examples: Sequence[Example]) -> np.ndarray:
    """`typical_health` of the cells that reached end of life, stretched to their median life."""
    finished = [example for example in examples if example.fade.life is not None]
    life = round(float(np.median([example.life for example in finished])))
    return typical_health(finished, max(life, 2))[1]


def continue_curve(health: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """The cycles that are left, if a curve goes on as `typical` does from the same loss."""
    end = typical[-1]
    typical = typical[
        : max(int(np.sum(typical > end)), 1) + 1
    ]  # without a level stretch at the end
    level = end + (typical.max() - end) * (health[-1] - end) / (health.max() - end)
    start = min(int(first_crossing(np.arange(len(typical)), typical, level)), len(typical) - 2)
    margin = typical[start:] - end
    return end + (health[-1] - end) * margin[1:] / max(margin[0], 1e-9)


def causal_single_peak(health: np.ndarray, rise_cycles: int) -> np.ndarray:
    """A curve that never falls in its first `rise_cycles` and never rises after them.

    Unlike `single_peak`, it changes no value on account of a later one.
    """
    rising = np.maximum.accumulate(health[:rise_cycles])
    return np.append(rising, np.minimum.accumulate(np.minimum(health[rise_cycles:], rising[-1])))
