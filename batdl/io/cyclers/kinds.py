"""Telling ordinary ageing cycles from check-ups, pulses and partial cycles.

Each discharge is set against the last ordinary one, so slow drift is followed and no cycle is
judged by what came long after it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from batdl.cell import CAPACITY, CHARGE_CAPACITY
from batdl.io.cyclers.cycles import Cycles

AGEING, CHECK_UP, PARTIAL, PULSES, NO_DISCHARGE = (
    "ageing",
    "check-up",
    "partial",
    "pulses",
    "no discharge",
)
_EARLY = 30  # the cycles that show what is ordinary
_LASTING = 12  # this many alike in a row are a new protocol, not a check-up


class _Discharge(NamedTuple):
    capacity: float
    current: float
    first_V: float
    last_V: float
    full: int
    steps: int


def classify(cycles: Cycles, opens_file: np.ndarray, notes: list[str]) -> np.ndarray:
    """The kind of each cycle. `opens_file` marks those that a file starts with."""
    kinds = np.full(len(cycles["cycle"]), NO_DISCHARGE, dtype=object)
    rows = np.flatnonzero(cycles[CAPACITY] > 0)
    if "discharge_A" not in cycles:
        kinds[rows] = AGEING
        return kinds
    facts = (CAPACITY, "discharge_A", "first_V", "last_V", "discharges", "discharge_steps")
    discharges = list(map(_Discharge, *(cycles[name][rows].tolist() for name in facts)))
    usual, share = _usual(discharges[:_EARLY])
    varied = share < 0.4
    if varied:
        notes.append("the discharges follow no one protocol, so all full ones count as ageing")
    odd: list[int] = []
    for place, (row, discharge) in enumerate(zip(rows, discharges, strict=True)):
        kind = _kind(discharge, usual)
        if varied and kind == CHECK_UP:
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
        if len(odd) == _LASTING and kind != PULSES:
            kinds[rows[odd]] = AGEING
            notes.append(
                f"the discharge protocol changes at cycle {cycles['cycle'][rows[odd[0]]]}: the "
                "cycles after it are kept, though their capacities may not be comparable"
            )
            usual, odd = discharge, []
    return kinds


def _usual(early: list[_Discharge]) -> tuple[_Discharge, float]:
    """An early discharge of the commonest protocol, and the share of the charge that it moved."""
    groups = [
        [other for other in early if _kind(other, one) == _kind(one, other) == AGEING]
        for one in early
    ]
    group = max(groups, key=lambda alike: sum(each.capacity for each in alike))
    first = sorted(group[:5], key=lambda each: each.capacity)
    share = sum(each.capacity for each in group) / sum(each.capacity for each in early)
    return first[len(first) // 2], share


def _kind(discharge: _Discharge, usual: _Discharge) -> str:
    shortfall = (discharge.last_V - usual.last_V) / _window(usual)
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
    return PARTIAL if shortfall > 0.05 and size < 0.98 else AGEING


def _starts_low(discharge: _Discharge, usual: _Discharge) -> bool:
    return usual.first_V - discharge.first_V > 0.05 * _window(usual)


def _window(discharge: _Discharge) -> float:
    return max(discharge.first_V - discharge.last_V, 0.05)
