"""Telling a faulty row from real ageing.

A fault departs from its neighbours and comes back. A knee does not come back, so capacity that is
still falling when the record ends is kept.
"""

from __future__ import annotations

import numpy as np

_NOISE_MULTIPLE = 10.0
_LONGEST_DIP = 0.25  # of the record's rows
_LIKE_DEPTH = 0.3  # two dips whose depths differ by less than this share are of one kind


def running_median(values: np.ndarray) -> np.ndarray:
    """The median of every five successive rows: (n, ...) to (n - 4, ...)."""
    a, b, c, d, e = (values[shift : len(values) - 4 + shift] for shift in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))


def spikes(cycle: np.ndarray, values: np.ndarray, floor: float) -> np.ndarray:
    """Which of seven or more (rows, points) lie far from the median of their five nearest.

    Far means by the channel's own noise, and by a floor below which no difference matters.
    """

    def size(rows: np.ndarray) -> np.ndarray:
        return np.sqrt(np.mean(np.square(rows), axis=-1))

    expected = np.empty(values.shape, dtype=np.result_type(values, np.float32))
    expected[2:-2] = running_median(values)
    # The two rows at either end have no centred window. They are compared with the trend
    # beside them, and may stray further where that trend is steep.
    slack = np.zeros(len(cycle))
    for ends, near, far in (([0, 1], 2, 4), ([-1, -2], -3, -5)):
        slope = (expected[near] - expected[far]) / (cycle[near] - cycle[far])
        change = np.outer(cycle[ends] - cycle[near], slope)
        expected[ends] = expected[near] + change
        slack[ends] = 2 * size(change)
    distance = size(values - expected)
    return distance > max(_NOISE_MULTIPLE * float(np.median(distance)), floor) + slack


def capacity_faults(cycle: np.ndarray, capacity: np.ndarray, floor: float) -> np.ndarray:
    """The spikes and dips in a capacity that was measured at every cycle.

    One low last row is taken for an unfinished discharge, unless the fall had begun before it.
    """
    bad = spikes(cycle, capacity[:, None], floor)
    before, last_but_one, last = np.median(capacity[-5:-2]), capacity[-2], capacity[-1]
    if last_but_one < before - floor and last < last_but_one + floor:
        bad[-2:] = False
    return bad | _dips(capacity, 2 * floor)


def check_up_faults(capacity: np.ndarray, floor: float) -> np.ndarray:
    """The lone check-ups that lie well above or below those on both sides, and the ones after."""
    bad = np.zeros(len(capacity), bool)
    for row in range(1, len(capacity) - 1):
        earlier, later = capacity[max(row - 2, 0) : row], capacity[row + 1 : row + 3]
        own = capacity[row]
        low = own < min(earlier[-1], later[0]) - 2 * floor and own < later.min()
        high = row > 1 and own > max(earlier.max(), later[0]) + 2 * floor
        bad[row] = low or high
    return bad


def _dips(capacity: np.ndarray, floor: float) -> np.ndarray:
    """Runs of rows that begin with a sudden fall and end with a sudden recovery.

    Cycles at another rate or temperature do that. So does a last run like an earlier one.
    """
    bad, steps = np.zeros(len(capacity), bool), np.diff(capacity)
    sudden = max(floor, _NOISE_MULTIPLE * float(np.median(np.abs(steps))))
    seen: list[tuple[int, float]] = []
    for start in (np.flatnonzero(steps < -sudden) + 1).tolist():
        level = min(capacity[start - 1], float(np.median(capacity[max(start - 3, 0) : start])))
        depth = level - capacity[start]
        if bad[start] or depth < sudden:
            continue
        back = np.flatnonzero(capacity[start:] > level - min(depth / 2, 2 * sudden))
        rows = int(back[0]) if back.size else len(capacity) - start
        if back.size:
            is_dip = rows <= _LONGEST_DIP * len(capacity) and steps[start + rows - 1] > sudden / 2
            seen += [(rows, depth)] * bool(is_dip)
        else:
            is_dip = any(rows <= n and abs(depth / d - 1) < _LIKE_DEPTH for n, d in seen)
        bad[start : start + rows] |= is_dip
    return bad
