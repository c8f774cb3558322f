"""Telling a faulty row from real ageing.

A fault departs from its neighbours and comes back. A knee does not come back, so capacity that is
still falling when the record ends is kept.
"""

from __future__ import annotations

import numpy as np

from batdl.dips import LONE_PEAK, LONGEST_CUT, in_dips, lone_high_rows

_NOISE_MULTIPLE = 10.0  # a limit: a fault is so many times the record's median departure
_LONGEST_DIP = 0.25  # a limit, as a share of the record's rows
_STEEPEST_KNEE = 5.0  # a prior: the most by which a knee's fall grows from one row to the next


def running_median(values: np.ndarray) -> np.ndarray:
    """The median of every five successive rows: (n, ...) to (n - 4, ...).

    It is written out because `scipy.ndimage.median_filter` is 3 to 5 times slower on these shapes.
    """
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


def lone_peaks(capacity: np.ndarray, nominal_Ah: float) -> np.ndarray:
    """The rows that stand far above the two on either side, however noisy the record is.

    A first row must also lie further from the nominal capacity than the next, or it could be a
    fast fade. A last row must also stand above most of the nine before it, or it could end a dip.
    """
    if len(capacity) < 3:
        return np.zeros(len(capacity), bool)
    peaks = lone_high_rows(capacity, beside=2)
    peaks[0] &= abs(capacity[0] - nominal_Ah) > abs(capacity[1] - nominal_Ah)
    peaks[-1] &= capacity[-1] > LONE_PEAK * np.median(capacity[-10:-1])
    return peaks


def dead_from(capacity: np.ndarray) -> int:
    """The row from which a cell delivers nothing, for all but one reading; else the row count.

    Cyclers also write zero for what they did not measure. So it takes two zeros at the end, and a
    longer run of them than any that the cell came back from.
    """
    zero, count = capacity <= 0, len(capacity)
    if count < 3 or not zero[-2:].all() or zero.all():
        return count
    sound = np.flatnonzero(~zero)
    gaps = np.diff(sound, prepend=-1) - 1
    stray = len(sound) > 2 and gaps[-1] > 0 and not gaps[-2]
    first = int(sound[-1 - stray]) + 1
    return first if count - first > gaps[1 : len(gaps) - stray].max(initial=0) else count


def capacity_faults(cycle: np.ndarray, capacity: np.ndarray, floor: float) -> np.ndarray:
    """The spikes and dips in a capacity that was measured at every cycle.

    One low last row is taken for an unfinished discharge, unless the fall had begun before it.
    """
    bad = spikes(cycle, capacity[:, None], floor)
    fall, last_fall = np.median(capacity[-5:-2]) - capacity[-2], capacity[-2] - capacity[-1]
    if fall > floor and -floor < last_fall < _STEEPEST_KNEE * fall:
        bad[-2:] = False
    return bad | _dips(capacity, 2 * floor)


def check_up_faults(capacity: np.ndarray, floor: float) -> np.ndarray:
    """The lone check-ups well above or below those on both sides, and dips that have ended."""
    bad = np.zeros(len(capacity), bool)
    for row in range(1, len(capacity) - 1):
        earlier, later = capacity[max(row - 2, 0) : row], capacity[row + 1 : row + 3]
        own = capacity[row]
        low = own < min(earlier[-1], later[0]) - 2 * floor and own < later.min()
        high = row > 1 and own > max(earlier.max(), later[0]) + 2 * floor
        bad[row] = low or high
    if len(capacity) > 2 and not (dips := _dips(capacity, 10 * floor))[-1]:
        return dips | (bad & ~np.roll(dips, 1) & ~np.roll(dips, -1))
    return bad


def sudden_last_rows(capacity: np.ndarray, least: float) -> int:
    """How many rows, one or two, follow a fall of over `least` that no knee led up to; or 0."""
    falls = -np.diff(capacity[-4:])
    for rows in (2, 1):
        if len(falls) > rows and falls[-rows] > max(least, _STEEPEST_KNEE * falls[-rows - 1]):
            return rows
    return 0


def _dips(capacity: np.ndarray, floor: float) -> np.ndarray:
    """The dips whose fall exceeds both this floor and the record's noise."""
    least_fall = max(floor, _NOISE_MULTIPLE * float(np.median(np.abs(np.diff(capacity)))))
    longest = max(_LONGEST_DIP * len(capacity), LONGEST_CUT)
    return in_dips(capacity, least_fall, longest, strict=False)
