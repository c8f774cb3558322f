"""Replacing the rows of a cell's channels that are missing, corrupt or outlying.

A Q(V) curve that falls is corrupt, since a discharge cannot take back what it has delivered.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from batdl import cell as names
from batdl.cell import Cell, Channel, Doubt
from batdl.preprocess.memo import remembered
from batdl.preprocess.outliers import (
    capacity_faults,
    check_up_faults,
    dead_from,
    lone_peaks,
    spikes,
    sudden_last_rows,
)

MOST_RECOVERY = 0.05
"""A limit: the share of nominal capacity that a cell may regain in a rest."""

_SUDDEN_FALL = 0.1  # of nominal capacity; a prior: one step so large may be a faulty reading

# Limits: the least departure that counts as a fault.
_CAPACITY_FLOOR = 0.01  # of nominal capacity
_CURVE_FALL = 0.05  # of nominal capacity
_TEMPERATURE_FLOOR_C = 3.0
_RELATIVE_FLOOR = 0.2  # of the channel's median

# Limits: what counts as a record of every cycle.
_FEWEST_ROWS = 7
_GREATEST_STEP = 2  # cycles, between most of the rows
_MOST_CHECK_UPS = 80  # where age is not in cycles, more rows than this are taken for every cycle

_CAPACITIES = (names.CAPACITY, names.CHARGE_CAPACITY, names.CAPACITY_CURVE)
_TEMPERATURES = (
    names.MIN_TEMPERATURE,
    names.MEAN_TEMPERATURE,
    names.MAX_TEMPERATURE,
    names.TEMPERATURE_CURVE,
)
_POSITIVE = (names.CAPACITY, names.CHARGE_CAPACITY, names.RESISTANCE, names.CHARGE_TIME)


class _Repair(NamedTuple):
    """What repairing one channel gave. `replacement` is None if no row was replaced."""

    replacement: Channel | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    dropped: bool = False


def repair(cell: Cell) -> Cell:
    """Replace outlying and unmeasured rows by interpolation, and note each in `Cell.notes`.

    Only the rows that the cell holds are used: cut it first, and nothing later can leak in.
    Charging profiles are left as they are. A channel with no sound row is dropped. A capacity
    that ends in zeros keeps them, since the cell is dead. If what the last capacities mean had to
    be guessed, the cell gets a `Doubt`. A second repair changes nothing.
    """
    channels, notes, doubts = dict(cell.channels), cell.notes, cell.doubts
    for name, channel in list(channels.items()):
        if name not in (*_CAPACITIES, *_TEMPERATURES, *_POSITIVE):
            continue
        key = ("repair", name, cell.nominal_Ah, cell.age_unit)
        done = remembered(channel, key, partial(_repair_channel, name, channel, cell))
        notes, doubts = (*notes, *done.notes), (*doubts, *done.doubts)
        if done.dropped:
            del channels[name]
        elif done.replacement is not None:
            channels[name] = done.replacement
            remembered(done.replacement, key, _Repair)  # it needs no second repair
    return replace(cell, channels=channels, notes=notes, doubts=tuple(dict.fromkeys(doubts)))


def list_cycles(cycles: Iterable[float], unit: str = "cycles", most: int = 6) -> str:
    """Cycle numbers, or ages in another unit, for a message."""
    words = [f"{cycle:g}" for cycle in cycles]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    listed = ", ".join(words[:most])
    if unit == "cycles":
        return f"cycle{'s' * (len(words) > 1)} {listed}{rest}"
    return f"{listed} {unit}{rest}"


def is_check_ups(channel: Channel, age_unit: str) -> bool:
    """Whether the rows lie so far apart that ageing may move a value a long way between two."""
    if len(channel) < _FEWEST_ROWS:
        return True
    if age_unit in ("cycles", "EFC"):
        return bool(np.median(np.diff(channel.cycle)) > _GREATEST_STEP)
    return len(channel) < _MOST_CHECK_UPS


def _repair_channel(name: str, channel: Channel, cell: Cell) -> _Repair:
    bad = _bad_rows(name, channel, cell)
    if bad.all():
        return _Repair(notes=(f"{name}: dropped, it holds no measurement",), dropped=True)
    done, repaired = _Repair(), channel
    if bad.any():
        values = channel.values.astype(np.result_type(channel.values, np.float32))
        values[bad] = channel.rows(~bad).at(channel.cycle[bad])
        repaired = replace(channel, values=values)
        where = list_cycles(channel.cycle[bad], cell.age_unit)
        done = _Repair(repaired, (f"{name}: replaced outliers at {where}",))
    if name == names.CAPACITY:
        return done._replace(doubts=_doubts_of_last_rows(channel, repaired, cell))
    return done


def _bad_rows(name: str, channel: Channel, cell: Cell) -> np.ndarray:
    if name == names.CAPACITY:
        return _bad_capacities(channel, cell)
    values, nominal_Ah = channel.values.reshape(len(channel), -1), cell.nominal_Ah
    bad = ~np.isfinite(values).all(axis=1)
    if name in _POSITIVE:  # cyclers write zero for what they did not measure
        bad |= values[:, 0] <= 0
    if name == names.CAPACITY_CURVE:
        fallen = np.maximum.accumulate(values, axis=1) - values
        bad |= fallen.max(axis=1) > _CURVE_FALL * nominal_Ah
    measured = channel.rows(~bad)
    if not is_check_ups(measured, cell.age_unit):
        floor = _CAPACITY_FLOOR * nominal_Ah
        if name in _TEMPERATURES:
            floor = _TEMPERATURE_FLOOR_C
        elif name not in _CAPACITIES:
            floor = _RELATIVE_FLOOR * float(np.median(measured.values))
        bad[~bad] = spikes(measured.cycle, values[~bad], floor)
    return bad


def _bad_capacities(capacity: Channel, cell: Cell) -> np.ndarray:
    values, floor = capacity.values, _CAPACITY_FLOOR * cell.nominal_Ah
    finite = np.flatnonzero(np.isfinite(values))
    living, dead = np.split(finite, [dead_from(values[finite])])
    sound = living[values[living] > 0]
    sound = sound[~lone_peaks(values[sound], cell.nominal_Ah)]
    measured = Channel(capacity.cycle[sound], values[sound])
    if is_check_ups(measured, cell.age_unit):
        sound = sound[~check_up_faults(measured.values, floor)]
    else:
        sound = sound[~capacity_faults(measured.cycle, measured.values, floor)]
    bad = np.ones(len(values), bool)
    bad[sound] = bad[dead[values[dead] <= 0]] = False
    return bad


def _doubts_of_last_rows(measured: Channel, repaired: Channel, cell: Cell) -> tuple[Doubt, ...]:
    """A doubt if the last capacities were replaced, or were kept although they fell suddenly.

    A record of every cycle often ends in an unfinished one, so one replaced row is no doubt there.
    Neither is a change that a rest could explain.
    """
    age, change = measured.cycle[-5:], repaired.values[-5:] - measured.values[-5:]
    raised = change > 2 * _CAPACITY_FLOOR * cell.nominal_Ah
    replaced = raised | ~(change > -MOST_RECOVERY * cell.nominal_Ah)
    if is_check_ups(measured, cell.age_unit):
        replaced[:-1] &= ~(np.abs(change[:-1]) < MOST_RECOVERY * cell.nominal_Ah)
        matters = replaced[-2:].any()
    else:
        matters = replaced[-2:].all() or replaced.sum() > 2
    if matters:
        where = list_cycles(age[replaced], cell.age_unit)
        reason = f"Its capacity at {where} was taken for a fault and replaced."
    elif rows := sudden_last_rows(repaired.values, _SUDDEN_FALL * cell.nominal_Ah):
        before, after = repaired.values[-rows - 1 :][:2]
        where = list_cycles([age[-rows]], cell.age_unit)
        reason = f"Its capacity falls suddenly from {before:.4g} to {after:.4g} Ah at {where}."
    else:
        return ()
    remedy = "More measurements will settle it. If the cell has failed, give it the status failed."
    return (Doubt("capacity", reason, remedy),)
