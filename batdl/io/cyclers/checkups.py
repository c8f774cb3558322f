"""Check-ups: the low rows that they leave among full cycles, and the full ones among partial."""

from __future__ import annotations

from statistics import median

import numpy as np

from batdl.cell import CAPACITY
from batdl.io.cyclers.cycles import Cycles

# Limits.
_LONGEST_DIP = 50  # rows
_OPENING_ROWS = 3  # the most low rows that a record may open with
_EARLY_CYCLES = 60  # the cycles that show whether ageing is partial
_PARTIAL_BELOW = 0.75  # of the nominal capacity
_FULL_RANGE = (0.8, 1.25)  # of the nominal capacity, for the first check-up
_SPIKE_RANGE = (1.25, 5)  # times the neighbours. More is left for a warning


def low_rows(capacity: np.ndarray, lone: float, lasting: float) -> np.ndarray:
    """Marks the rows that fall abruptly and from which the cell recovers.

    A fall at the end of the record is a knee or a sudden death, and stays, unless it repeats row
    for row what the cell has twice recovered from.

    Args:
        lone, lasting: The share of the capacity on both sides under which one row, or each of
            several, counts as low.
    """
    low = np.zeros(len(capacity), bool)
    ratio = capacity[1:] / capacity[:-1]
    for rows in range(min(_OPENING_ROWS, (len(capacity) - 1) // 2), 0, -1):
        after = capacity[rows : rows + 5]
        if ratio[rows - 1] > 1.4 and capacity[:rows].max() < min(lone, 0.7) * np.median(after):
            low[:rows] = True
            break
    dips, resume = list[np.ndarray](), 0
    for start in (np.flatnonzero(ratio < lasting) + 1).tolist():
        if start < resume or low[start - 1]:
            continue
        before = capacity[max(start - 3, 0) : start][~low[max(start - 3, 0) : start]]
        level = min(before[-1], np.median(before))  # the row before may be a spike
        shares = capacity[start : start + _LONGEST_DIP + 1] / level
        length = int(np.argmax(np.r_[shares, 1] >= lasting))
        if length == len(shares):
            if start + length == len(capacity) and _seen_twice(shares, dips):
                low[start:] = True
            continue
        after = capacity[start + length : start + length + 3] / level
        if (
            length
            and length <= 3 * (len(capacity) - start - length)
            and np.median(after) >= lasting
        ):
            bound = (lone if length == 1 else lasting) * min(after[0], 1)
            if shares[:length].max() < bound:
                low[start : start + length] = True
                dips.append(shares[:length])
                resume = start + length + 1
    # If most rows are low, the high ones are the odd ones.
    return low if 2 * np.count_nonzero(low) <= len(low) else np.zeros_like(low)


def high_rows(capacity: np.ndarray) -> np.ndarray:
    """Marks the lone rows far above their neighbours, such as two discharges summed.

    Among unsteady rows, as a dying cell gives, only one above all that came before counts.
    """
    high = np.zeros(len(capacity), bool)
    neighbour = capacity[:-1].copy()
    np.maximum(neighbour[:-1], capacity[2:], out=neighbour[:-1])
    ratio = capacity[1:] / neighbour
    for row in (np.flatnonzero((ratio > _SPIKE_RANGE[0]) & (ratio < _SPIKE_RANGE[1])) + 1).tolist():
        around = np.r_[capacity[max(row - 2, 0) : row], capacity[row + 1 : row + 3]]
        steady = len(around) > 2 and np.ptp(around) < 0.05 * around.max()
        high[row] = steady or (row > 1 and capacity[row] > capacity[:row][~high[:row]].max())
    return high


def _seen_twice(shares: np.ndarray, dips: list[np.ndarray]) -> bool:
    """Whether these rows are the start of the cell's usual dip."""
    margin = 0.1 * np.minimum(shares, 1 - shares) + 0.003
    alike = sum(
        len(dip) >= len(shares) and bool((np.abs(dip[: len(shares)] - shares) < margin).all())
        for dip in dips
    )
    return alike >= max(2, len(dips) / 2)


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
