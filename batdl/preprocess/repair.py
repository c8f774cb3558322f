"""Replacing the rows of a cell's channels that are missing, corrupt or outlying.

A Q(V) curve that falls is corrupt, since a discharge cannot take back what it has delivered.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from batdl import cell as names
from batdl.cell import Cell, Channel
from batdl.preprocess.outliers import capacity_faults, check_up_faults, spikes

_CAPACITY_FLOOR = 0.01  # of nominal capacity
_CURVE_FALL = 0.05  # of nominal capacity
_TEMPERATURE_FLOOR_C = 3.0
_RELATIVE_FLOOR = 0.2  # of the channel's median
_FEWEST_ROWS = 7
_GREATEST_STEP = 2  # cycles between the rows of a record of every cycle
_MOST_CHECK_UPS = 80  # where age is not in cycles, more rows than this are taken for every cycle

_CAPACITIES = (names.CAPACITY, names.CHARGE_CAPACITY, names.CAPACITY_CURVE)
_TEMPERATURES = (
    names.MIN_TEMPERATURE,
    names.MEAN_TEMPERATURE,
    names.MAX_TEMPERATURE,
    names.TEMPERATURE_CURVE,
)
_POSITIVE = (names.CAPACITY, names.CHARGE_CAPACITY, names.RESISTANCE, names.CHARGE_TIME)


def repair(cell: Cell) -> Cell:
    """Replace outlying and unmeasured rows by interpolation, and note each in `Cell.notes`.

    Only the rows that the cell holds are used: cut it first, and nothing later can leak in.
    Charging profiles are left as they are. A channel with no sound row is dropped.
    """
    channels, notes = {}, list(cell.notes)
    for name, channel in cell.channels.items():
        if name in (*_CAPACITIES, *_TEMPERATURES, *_POSITIVE):
            bad = _bad_rows(name, channel, cell)
            if bad.all():
                notes.append(f"{name}: dropped, it holds no measurement")
                continue
            if bad.any():
                values = channel.values.astype(np.result_type(channel.values, np.float32))
                values[bad] = channel.rows(~bad).at(channel.cycle[bad])
                where = list_cycles(channel.cycle[bad], cell.age_unit)
                notes.append(f"{name}: replaced outliers at {where}")
                channel = replace(channel, values=values)
        channels[name] = channel
    return replace(cell, channels=channels, notes=tuple(notes))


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


def _bad_rows(name: str, channel: Channel, cell: Cell) -> np.ndarray:
    values, nominal_Ah = channel.values.reshape(len(channel), -1), cell.nominal_Ah
    bad = ~np.isfinite(values).all(axis=1)
    if name in _POSITIVE:  # cyclers write zero for what they did not measure
        bad |= values[:, 0] <= 0
    if name == names.CAPACITY_CURVE:
        fallen = np.maximum.accumulate(values, axis=1) - values
        bad |= fallen.max(axis=1) > _CURVE_FALL * nominal_Ah
    measured = channel.rows(~bad)
    floor = _CAPACITY_FLOOR * nominal_Ah
    if is_check_ups(measured, cell.age_unit):
        if name == names.CAPACITY:
            bad[~bad] = check_up_faults(measured.values, floor)
    elif name == names.CAPACITY:
        bad[~bad] = capacity_faults(measured.cycle, measured.values, floor)
    else:
        if name in _TEMPERATURES:
            floor = _TEMPERATURE_FLOOR_C
        elif name not in _CAPACITIES:
            floor = _RELATIVE_FLOOR * float(np.median(measured.values))
        bad[~bad] = spikes(measured.cycle, values[~bad], floor)
    return bad
