"""Tables with one row per cycle."""

from __future__ import annotations

import numpy as np

from batdl import cell as names
from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.cycles import Cycles, count_on
from batdl.io.cyclers.samples import Samples

_CHANNELS = {
    "capacity": names.CAPACITY,
    "discharge_capacity": names.CAPACITY,
    "charge_capacity": names.CHARGE_CAPACITY,
    "resistance": names.RESISTANCE,
    "temperature": names.MEAN_TEMPERATURE,
}


def read_summary(samples: Samples) -> Cycles:
    """The cycles of a capacity table, in order."""
    notes, number = samples.notes, samples.read("cycle").astype(np.int64)
    cycles = {name: samples.read(role) for role, name in _CHANNELS.items() if role in samples}
    if names.CAPACITY not in cycles:
        return {"cycle": number, names.CAPACITY: np.zeros(len(number))}
    pairs = np.c_[number, cycles[names.CAPACITY]]
    _, rows = np.unique(pairs, axis=0, return_index=True)
    if len(rows) == len(np.unique(number)):
        if len(rows) < len(number):
            notes.append(f"rows left out as repeats of earlier ones: {len(number) - len(rows):,}")
        if (np.diff(rows) < 0).any():
            notes.append("the rows were put in the order of their cycles")
        number, cycles = number[rows], {name: column[rows] for name, column in cycles.items()}
    elif (repeats := np.flatnonzero(np.diff(number) == 0)).size:
        raise BatdlError(
            f"it has several capacities for cycle {number[repeats[0]]}. Give one row per cycle, "
            "or for a time series add the columns of time, current and voltage."
        )
    number = count_on(number, notes)
    limits.check_cycle_numbers(number[-1:])
    for name in (names.CAPACITY, names.CHARGE_CAPACITY):
        if name in cycles:
            cycles[name] = _per_cycle(cycles[name], number, name, notes)
    for role in ("capacity", "discharge_capacity"):
        if role in samples and not samples.columns[role].unit:
            name = samples.columns[role].name
            notes.append(f"{name!r} has no unit: taken as Ah (or give --unit capacity=)")
    return {"cycle": number, **cycles}


def _per_cycle(capacity: np.ndarray, number: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    if (capacity < 0).sum() > (capacity > 0).sum():
        notes.append(f"{name} is negative: its sign was dropped")
        capacity = -capacity
    gains = np.diff(capacity) / np.diff(number)
    if len(gains) > 1 and (gains >= 0).all() and np.median(gains[:5]) > 0.5 * capacity[0] > 0:
        notes.append(f"{name} is a running total: taken cycle by cycle")
        return np.r_[capacity[0], gains]
    return capacity
