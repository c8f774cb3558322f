"""Check-ups: the low rows that they leave among full cycles, and the full ones among partial."""

from __future__ import annotations

from statistics import median

import numpy as np

from batdl.cell import CAPACITY
from batdl.dips import in_dips, lone_high_rows
from batdl.io.cyclers.cycles import Cycles

# Limits.
_LONGEST_DIP = 50  # rows
_MOST_OF_ROWS_LEFT = 0.75  # a dip that fills more may be a death, with a few stray rows after it
_OPENING_ROWS = 3  # the most low rows that a record may open with
_EARLY_CYCLES = 60  # the cycles that show whether ageing is partial
_PARTIAL_BELOW = 0.75  # of the nominal capacity
_FULL_RANGE = (0.8, 1.25)  # of the nominal capacity, for the first check-up
_HIGHEST_SPIKE = 5  # times the neighbours. More is left for a warning


def low_rows(capacity: np.ndarray, lone: float, lasting: float) -> np.ndarray:
    """Marks the deep dips, and the low rows that a record opens with.

    Args:
        lone, lasting: The share of the capacity on both sides under which one row, or each of
            several, counts as low.
    """
    rows_left = np.arange(len(capacity), 0, -1)
    longest = np.minimum(_LONGEST_DIP, _MOST_OF_ROWS_LEFT * rows_left)
    low = in_dips(capacity, (1 - lasting) * capacity, longest, strict=True, lone=lone)
    for rows in range(1, min(_OPENING_ROWS, (len(capacity) - 1) // 2) + 1):
        if capacity[rows] > 1.4 * capacity[rows - 1]:
            after = np.median(capacity[rows : rows + 5])
            low[:rows] |= capacity[:rows].max() < min(lone, 0.7) * after
    # If most rows are low, the high ones are the odd ones.
    return low if 2 * np.count_nonzero(low) <= len(low) else np.zeros_like(low)


def high_rows(capacity: np.ndarray) -> np.ndarray:
    """Marks the lone rows far above their neighbours, such as two discharges summed.

    Among unsteady rows, as a dying cell gives, only one above all that came before counts.
    """
    high = np.zeros(len(capacity), bool)
    for row in np.flatnonzero(lone_high_rows(capacity, beside=1)[1:]) + 1:
        if capacity[row] >= _HIGHEST_SPIKE * capacity[row - 1 : row + 2 : 2].max():
            continue
        around = np.r_[capacity[max(row - 2, 0) : row], capacity[row + 1 : row + 3]]
        steady = len(around) > 2 and np.ptp(around) < 0.05 * around.max()
        high[row] = steady or (row > 1 and capacity[row] > capacity[:row][~high[:row]].max())
    return high


def full_among_partial(cycles: Cycles, nominal_Ah: float | None) -> np.ndarray | None:
    """Marks the check-ups that measure the capacity, if the ageing cycles are partial.

    `cycles` are those with a discharge. None if the ageing cycles are full ones.
    """
    capacity = cycles[CAPACITY]
    if len(capacity) < 4:
        return None
    usual = median(capacity[:_EARLY_CYCLES].tolist())
    if nominal_Ah is None and "discharge_A" not in cycles:
        nominal_Ah = float(capacity[:_OPENING_ROWS].max())
    small = nominal_Ah is not None and usual < _PARTIAL_BELOW * nominal_Ah
    if "discharge_A" in cycles:
        full = _by_voltage(cycles, usual)
    else:
        full = _by_size(capacity, usual) if small else None
    if full is None or not full.any() or full[:_EARLY_CYCLES].mean() >= 0.5:
        return None
    repeated = np.count_nonzero(np.diff(np.r_[0, full.astype(int)]) > 0) > 1
    if small and nominal_Ah and _FULL_RANGE[0] < capacity[full][0] / nominal_Ah < _FULL_RANGE[1]:
        return full
    return full if repeated and "discharge_A" in cycles else None


def _by_size(capacity: np.ndarray, usual: float) -> np.ndarray | None:
    """A table's high rows, if they recur among steady ones. A dying cell's are unsteady."""
    full = capacity > 1.25 * usual
    leaps = np.count_nonzero(capacity[1:] > 1.25 * np.maximum(capacity[:-1], usual))
    partial = capacity[:_EARLY_CYCLES][~full[:_EARLY_CYCLES]]
    return full if leaps > 1 and np.mean(np.abs(partial / usual - 1) < 0.1) > 0.7 else None


def _by_voltage(cycles: Cycles, usual: float) -> np.ndarray | None:
    """The discharges like those of the first check-ups, which span a wider window than ageing."""
    capacity, current, bottom = (cycles[name] for name in (CAPACITY, "discharge_A", "last_V"))
    top = np.fmax(cycles["charged_V"], cycles["first_V"])
    span = np.max(top[:_EARLY_CYCLES] - bottom[:_EARLY_CYCLES])
    fixed = (
        np.median(np.abs(capacity[:_EARLY_CYCLES] / usual - 1)) < 2e-4
    )  # cut off by charge or time
    wider = (bottom < np.median(bottom[:_EARLY_CYCLES]) - 0.08 * span) | (
        cycles["charged_V"] > np.median(top[:_EARLY_CYCLES]) + 0.04 * span
    )
    deep = np.flatnonzero(wider & (capacity > (1.04 if fixed else 1.15) * usual))
    if not deep.size:
        return None
    visit = np.cumsum(np.diff(deep, prepend=deep[0]) > 3)  # a check-up may hold several rates
    deep, visit = deep[visit < 3][:_EARLY_CYCLES], visit[visit < 3][:_EARLY_CYCLES]

    def like(row: int) -> np.ndarray:
        window = top[row] - bottom[row]
        return (
            (np.abs(current - current[row]) < 0.15 * current[row])
            & (np.abs(bottom - bottom[row]) < 0.06 * window)
            & (top > top[row] - 0.04 * window)
            & (cycles["first_V"] > cycles["first_V"][row] - 0.2 * window)
        )

    best = max(deep.tolist(), key=lambda row: (len(set(visit[like(row)[deep]])), capacity[row]))
    return like(best)
