"""Telling ordinary ageing cycles from check-ups, pulses and partial cycles.

Each discharge is set against the last ordinary one, so slow drift is followed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from batdl.cell import CAPACITY, CHARGE_CAPACITY
from batdl.io.cyclers.checkups import full_among_partial, high_rows, low_rows
from batdl.io.cyclers.cycles import Cycles, take
from batdl.io.cyclers.steps import full_charge
from batdl.io.notes import Guess, Note

KIND_NAMES = (
    *("ageing", "check-up", "partial", "pulses"),
    *("no discharge", "no capacity", "spike", "dead"),
)
AGEING, CHECK_UP, PARTIAL, PULSES, NO_DISCHARGE, UNMEASURED, SPIKE, DEAD = range(len(KIND_NAMES))

# Limits.
_LEAST_DISCHARGE = 1e-3  # of the cell's capacity: a count of next to nothing
_EARLY_CYCLES = 30  # the cycles that show what is ordinary
_NEW_PROTOCOL_CYCLES = 12  # so many successive odd cycles, all alike, are no check-up
_SAME_CAPACITY = 0.03  # two protocols whose capacities differ by less measure the same
_COMPARABLE = "Give a table of the capacities that were measured alike."


class _Discharge(NamedTuple):
    capacity: float
    current: float
    first_V: float
    last_V: float
    full: int
    steps: int


def classify(
    cycles: Cycles, nominal_Ah: float | None, notes: list[Note]
) -> tuple[np.ndarray, np.ndarray]:
    """The kind of each cycle, and which cycles give the cell's capacity.

    Those are the ageing cycles; where these are partial, the check-ups.
    """
    capacity = cycles[CAPACITY]
    kinds = np.full(len(capacity), NO_DISCHARGE, dtype=np.int8)
    kinds[np.isnan(capacity)] = UNMEASURED
    rows = np.flatnonzero(capacity > 0)
    if (own := capacity[rows]).min() <= _LEAST_DISCHARGE * own.max():
        rows = rows[own > _LEAST_DISCHARGE * min(full_charge(own), nominal_Ah or np.inf)]
    if not rows.size:  # the nominal capacity is in another unit: that is reported elsewhere
        rows = np.flatnonzero(capacity > 0)
    full = full_among_partial(
        cycles if len(rows) == len(capacity) else take(cycles, rows), nominal_Ah
    )
    if full is not None:
        deep = capacity[rows] > 1.15 * np.median(capacity[rows[~full]])
        kinds[rows] = np.where(full | deep, CHECK_UP, PARTIAL)
        notes.append(
            f"the ageing cycles are partial, so the capacity is that of the {full.sum():,} full "
            "discharges in check-ups"
        )
        used = rows[full]
        used = used[~low_rows(capacity[used], 0.8, 0.8)]
    elif "discharge_A" in cycles:
        _by_protocol(cycles, rows, kinds, notes)
        rows = np.flatnonzero(kinds == AGEING)
        kinds[rows[low_rows(capacity[rows], 0.5, 0.5)]] = PARTIAL
    else:
        kinds[rows] = AGEING
        kinds[rows[low_rows(capacity[rows], 0.8, 0.9)]] = CHECK_UP
    if full is None:
        rows = np.flatnonzero(kinds == AGEING)
        kinds[rows[high_rows(capacity[rows])]] = SPIKE
        return kinds, kinds == AGEING
    marks = np.zeros(len(kinds), bool)
    marks[used] = True
    return kinds, marks


def _by_protocol(cycles: Cycles, rows: np.ndarray, kinds: np.ndarray, notes: list[Note]) -> None:
    """Set the kinds of these rows of a time series."""
    facts = (CAPACITY, "discharge_A", "first_V", "last_V", "discharges", "discharge_steps")
    discharges = list(map(_Discharge, *(cycles[name][rows].tolist() for name in facts)))
    usual, share = _usual(discharges[:_EARLY_CYCLES])
    varied = share < 0.4
    if varied:
        text = "the discharges follow no one protocol, so all full ones count as ageing"
        notes.append(Guess("capacity", text, _COMPARABLE))
    opens_file, odd = _opens_file(cycles), list[int]()
    for place, (row, discharge) in enumerate(zip(rows, discharges, strict=True)):
        kind = _kind(discharge, usual)
        if varied and kind == CHECK_UP and discharge.full <= 1:
            kind = AGEING
        uncharged = cycles[CHARGE_CAPACITY][row] < 0.5 * usual.capacity
        may_lack_start = opens_file[row] and (uncharged or _starts_low(discharge, usual))
        if kind == AGEING and may_lack_start and discharge.capacity < 0.97 * usual.capacity:
            kind = PARTIAL
        kinds[row] = kind
        if kind == AGEING:
            usual, odd = discharge, []
        elif odd and _kind(discharge, discharges[odd[-1]]) == AGEING:
            odd.append(place)
        else:
            odd = [place]
        if len(odd) == _NEW_PROTOCOL_CYCLES and kind != PULSES:
            kinds[rows[odd]] = AGEING
            text = (
                f"the discharge protocol changes at cycle {cycles['cycle'][rows[odd[0]]]}: the "
                "cycles after it are kept, though their capacities may not be comparable"
            )
            step = abs(discharges[odd[0]].capacity / usual.capacity - 1)
            notes.append(Guess("capacity", text, _COMPARABLE) if step > _SAME_CAPACITY else text)
            usual, odd = discharge, []
    # A dead cell reaches its cut-off at once, cycle after cycle, and never recovers.
    if len(odd) > 2 and _shortfall(discharges[odd[-1]], usual) <= 0.05:
        kinds[rows[odd][kinds[rows[odd]] == PARTIAL]] = AGEING


def _opens_file(cycles: Cycles) -> np.ndarray:
    """Marks the first cycle with a discharge in each file."""
    rows = np.flatnonzero(cycles[CAPACITY] > 0)
    opens = np.zeros(len(cycles["file"]), bool)
    opens[rows[np.diff(cycles["file"][rows], prepend=-1) > 0]] = True
    return opens


def _usual(early: list[_Discharge]) -> tuple[_Discharge, float]:
    """An early discharge of the commonest protocol, and the share of the charge that it moved."""
    groups = []
    for one in early:
        groups.append(
            [other for other in early if _kind(other, one) == _kind(one, other) == AGEING]
        )
        if len(groups[-1]) == len(early):
            break
    group = max(groups, key=lambda alike: sum(each.capacity for each in alike))
    first = sorted(group[:5], key=lambda each: each.capacity)
    share = sum(each.capacity for each in group) / sum(each.capacity for each in early)
    return first[len(first) // 2], share


def _kind(discharge: _Discharge, usual: _Discharge) -> int:
    shortfall = _shortfall(discharge, usual)
    size = discharge.capacity / usual.capacity
    if shortfall > 0.05 and size < 0.1:
        return PULSES
    if (
        abs(discharge.current - usual.current) > 0.15 * usual.current
        or discharge.full > max(usual.full, 1)
        or discharge.steps > 2 * usual.steps + 3
        or (shortfall < -0.1 and size > 1.05)
    ):
        return CHECK_UP
    return PARTIAL if size < (0.98 if shortfall > 0.05 else 0.15) else AGEING


def _shortfall(discharge: _Discharge, usual: _Discharge) -> float:
    """How far above the usual cut-off a discharge stops, as a share of the usual window."""
    return (discharge.last_V - usual.last_V) / _window(usual)


def _starts_low(discharge: _Discharge, usual: _Discharge) -> bool:
    return usual.first_V - discharge.first_V > 0.05 * _window(usual)


def _window(discharge: _Discharge) -> float:
    return max(discharge.first_V - discharge.last_V, 0.05)
