"""Whether a record ends with a cycle under way, a faulty row, or the failure of the cell."""

from __future__ import annotations

import numpy as np

from batdl.cell import CAPACITY, CHARGE_CAPACITY
from batdl.io.cyclers.cycle_kinds import (
    AGEING,
    DEAD,
    KIND_NAMES,
    NO_DISCHARGE,
    PARTIAL,
    SPIKE,
    UNMEASURED,
)
from batdl.io.cyclers.cycles import Cycles
from batdl.io.notes import IF_FAILED, Guess, Note, listed

# All are limits.
_SUDDEN_FALL = 0.9  # of the row before: a last row under this is no ordinary ageing
_LOW_CAPACITY = 0.8  # of the last capacity that counts
_LEAST_DEAD_CYCLES = (
    3  # cycles of a time series: fewer may be a test that is under way or being put away
)

_IF_RUNNING = f"{IF_FAILED} Otherwise export it again after more cycles."


def judge_last_cycles(cycles: Cycles, unit: str, notes: list[Note]) -> None:
    """Set the `kind` and `used` of the last rows, and note each guess about them."""
    kinds, used = cycles["kind"], cycles["used"]
    if not used.any():
        return
    series = "discharge_A" in cycles
    if not series:
        _judge_last_row(cycles, notes)
    ageing = kinds == AGEING
    if not ageing.any():
        ageing = used | (kinds == PARTIAL)
    last = int(np.flatnonzero(ageing)[-1])
    tail = last + 1 + np.flatnonzero(kinds[last + 1 :] != UNMEASURED)
    if (not len(tail) and AGEING in kinds) or (not series and _under_way(cycles, tail, last)):
        return
    discharged = np.flatnonzero((kinds[tail] != NO_DISCHARGE) | (cycles[CAPACITY][tail] < 0))
    empty = tail[discharged[-1] + 1 :] if discharged.size else tail
    ages, lone = listed(cycles["cycle"][empty], unit), _is_next_cycle(cycles, empty, last)
    if len(empty) >= (_LEAST_DEAD_CYCLES if series else 1 + lone):
        kinds[empty] = DEAD
        text = f"it gives no capacity at {ages}, the end of its record: kept as a failure"
        notes.append(Guess("capacity", text, f"{IF_FAILED} Otherwise delete those rows."))
    elif len(tail) and (not series or _ends_low(cycles, tail, last)):
        ages = listed(cycles["cycle"][tail], unit)
        text = f"its record ends with {ages}, left out ({KIND_NAMES[kinds[tail[-1]]]})"
        remedy = "Mend or delete that row." if kinds[tail[-1]] == SPIKE else _IF_RUNNING
        notes.append(Guess("capacity", text, remedy))
    elif AGEING not in kinds:
        notes += _since_last_check_up(cycles, series)


def _judge_last_row(cycles: Cycles, notes: list[Note]) -> None:
    """A table's last row may be a cycle that was still running, or a sudden death."""
    rows = np.flatnonzero(cycles["kind"] == AGEING)[-2:]
    if len(rows) < 2 or not _is_next_cycle(cycles, rows[1:], rows[0]):
        return
    before, last = cycles[CAPACITY][rows]
    charged = cycles[CHARGE_CAPACITY][rows[1]] if CHARGE_CAPACITY in cycles else np.nan
    if last < _SUDDEN_FALL * before and abs(charged / before - 1) < 0.05:
        cycles["kind"][rows[1]], cycles["used"][rows[1]] = PARTIAL, False
    elif last < _SUDDEN_FALL * before:
        text = f"the last row falls from {before:.4g} to {last:.4g} Ah: kept as a sudden failure"
        remedy = f"{IF_FAILED} Delete the row if that cycle was still running."
        notes.append(Guess("capacity", text, remedy))


def _is_next_cycle(cycles: Cycles, rows: np.ndarray, before: int) -> bool:
    return len(rows) == 1 and bool(cycles["cycle"][rows[0]] - cycles["cycle"][before] == 1)


def _under_way(cycles: Cycles, tail: np.ndarray, last: int) -> bool:
    """Whether a table ends with one cycle that has taken charge, and not yet given it back."""
    return (
        _is_next_cycle(cycles, tail, last)
        and CHARGE_CAPACITY in cycles
        and cycles["kind"][tail[0]] in (PARTIAL, NO_DISCHARGE)
        and bool(cycles[CHARGE_CAPACITY][tail[0]] > 0)
    )


def _ends_low(cycles: Cycles, tail: np.ndarray, last: int) -> bool:
    """Whether the cycles that a time series ends with, and that do not count, may show a failure.

    A discharge that is under way has not reached its cut-off, one of what was left follows no
    charge, and a check-up gives a full capacity.
    """
    capacity, bottom = cycles[CAPACITY], cycles["last_V"]
    low = capacity[tail] < _LOW_CAPACITY * capacity[last]
    top, window = cycles["first_V"], cycles["first_V"][last] - bottom[last]
    filled = (cycles[CHARGE_CAPACITY][tail] > 0) | (top[tail] > top[last] - 0.2 * window)
    emptied = filled & (bottom[tail] <= bottom[last] + 0.05 * window)
    if emptied.any() and low[emptied][-1]:
        return True
    return bool(
        cycles["kind"][tail[-1]] == SPIKE or (len(tail) >= _LEAST_DEAD_CYCLES and low.all())
    )


def _since_last_check_up(cycles: Cycles, series: bool) -> list[Guess]:
    """Where ageing is partial: whether the last check-up may no longer describe the cell."""
    check_ups = np.flatnonzero(cycles["used"])
    partial = np.flatnonzero(cycles["kind"] == PARTIAL)
    later, capacity = partial[partial > check_ups[-1]], cycles[CAPACITY]
    if len(later) >= _LEAST_DEAD_CYCLES and (
        capacity[later[-_LEAST_DEAD_CYCLES:]].max() < _LOW_CAPACITY * np.median(capacity[partial])
    ):
        text = "its partial cycles have shrunk since the check-up that gave its last capacity"
        return [Guess("capacity", text, f"{IF_FAILED} Otherwise add a check-up.")]
    gaps = np.diff(cycles["cycle"][check_ups])
    gaps, since = (
        gaps[gaps > _LEAST_DEAD_CYCLES],
        cycles["cycle"][-1] - cycles["cycle"][check_ups[-1]],
    )
    if series or (len(gaps) > 1 and max(gaps.max(), since) < 2.5 * np.median(gaps)):
        return []
    text = "its high rows are taken for check-ups, though they are few or come at uneven intervals"
    return [Guess("capacity", text, "Keep only the rows that measure the full capacity.")]
