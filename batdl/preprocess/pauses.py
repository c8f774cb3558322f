"""Finding pauses in a test from the jump in capacity that follows one, and undoing their effect."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_LEAST_JUMP = 0.0015  # of nominal capacity
_NOISE_MULTIPLE = 7.0
_SETTLING = 5  # rows: a new cell's capacity moves fast without any pause
_RECOVERY = (2.0, 6.0)  # time constants, in cycles
_MOST_PAUSES = 4
_HOLD = 40  # rows


def find_pauses(health: np.ndarray) -> list[int]:
    """The rows at which capacity, as a share of nominal, jumps and stays away for a while."""
    rows = np.arange(_SETTLING, len(health) - 1)
    steps = np.diff(health)
    steps = steps - np.sort(sliding_window_view(np.pad(steps, 7, mode="edge"), 15))[:, 7]
    level = np.append(0, np.cumsum(steps))
    # Both of the next two rows must differ from both of the last two: one stray row is no pause.
    gaps = np.array([level[rows + i] - level[rows - j] for i in (0, 1) for j in (1, 2)])
    jump = np.maximum(gaps.min(axis=0), (-gaps).min(axis=0))
    least = max(_LEAST_JUMP, _NOISE_MULTIPLE * float(np.median(np.abs(steps))))
    found: list[int] = []
    for row in rows[np.argsort(-jump)][: np.count_nonzero(jump > least)]:
        if all(abs(row - other) > 2 * _RECOVERY[-1] for other in found):
            found.append(int(row))
    return sorted(found[:_MOST_PAUSES])


def without_pauses(cycle: np.ndarray, values: np.ndarray, pauses: list[int]) -> np.ndarray:
    """(cycles, series) less the transient that each pause set off, fitted beside a smooth trend."""
    if not pauses:
        return values
    age = cycle - cycle[0]
    trend = np.column_stack([np.vander(age / age[-1], 3), np.exp(-age / 4), np.exp(-age / 15)])
    since = cycle[:, None] - cycle[pauses]
    transients = np.hstack([(since >= 0) * np.exp(-np.abs(since) / each) for each in _RECOVERY])
    sizes = np.linalg.lstsq(np.hstack([transients, trend]), values, rcond=1e-6)[0]
    return np.asarray(values - transients @ sizes[: transients.shape[1]])


def hold_recoveries(health: np.ndarray) -> np.ndarray:
    """A smoothed share of nominal capacity with each jump upwards let in only gradually.

    After a pause the jump has faded before it is let in, so it is never seen. A jump is held from
    the row after it on, so this suits a record that is still growing.
    """
    held, rises = health.copy(), health[2:] - health[:-2]
    least = max(_LEAST_JUMP, _NOISE_MULTIPLE * float(np.median(np.abs(np.diff(health)))))
    for row in (np.flatnonzero(rises > least) + 2).tolist():
        if row < 3 * _SETTLING:
            continue
        before = held[max(row - 22, 0) : row - 1]
        half = len(before) // 2
        early, late = np.median(before[:half]), np.median(before[half:])
        since = np.arange(1, min(len(held) - row, _HOLD) + 2)
        level = late + min(late - early, 0) * (0.5 + since / half)
        above = np.maximum(held[row - 1 : row + _HOLD] - level, 0)
        held[row - 1 : row + _HOLD] -= above * (1 - (since / (_HOLD + 1)) ** 3)
    return held
