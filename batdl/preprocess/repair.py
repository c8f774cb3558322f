"""Finding and replacing corrupt curves and spikes, by one rule for every channel.

A row is an outlier when it lies far from the median of its five nearest rows: far by the
channel's own noise, and also by a floor below which no difference matters. So is a Q(V) curve
that falls, since a discharge cannot take back what it has delivered.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from batdl import cell as names
from batdl.cell import Cell, Channel

_NOISE_MULTIPLE = 10.0
_CAPACITY_FLOOR = 0.01  # of nominal capacity
_CURVE_FALL = 0.05  # of nominal capacity
_TEMPERATURE_FLOOR_C = 3.0
_RELATIVE_FLOOR = 0.2  # of the channel's median
_FEWEST_ROWS = 7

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
            bad = _bad_rows(name, channel, cell.nominal_Ah)
            if bad.all():
                notes.append(f"{name}: dropped, it holds no measurement")
                continue
            if bad.any():
                values = channel.values.astype(np.result_type(channel.values, np.float32))
                values[bad] = channel.rows(~bad).at(channel.cycle[bad])
                notes.append(f"{name}: replaced outliers at {list_cycles(channel.cycle[bad])}")
                channel = replace(channel, values=values)
        channels[name] = channel
    return replace(cell, channels=channels, notes=tuple(notes))


def list_cycles(cycles: Iterable[int], most: int = 6) -> str:
    """Cycle numbers for a message."""
    words = [str(cycle) for cycle in cycles]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return f"cycle{'s' * (len(words) > 1)} {', '.join(words[:most])}{rest}"


def running_median(values: np.ndarray) -> np.ndarray:
    """The median of every five successive rows: (n, ...) to (n - 4, ...)."""
    a, b, c, d, e = (values[shift : len(values) - 4 + shift] for shift in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))


def _bad_rows(name: str, channel: Channel, nominal_Ah: float) -> np.ndarray:
    values = channel.values.reshape(len(channel), -1)
    bad = ~np.isfinite(values).all(axis=1)
    if name in _POSITIVE:  # cyclers write zero for what they did not measure
        bad |= values[:, 0] <= 0
    if name == names.CAPACITY_CURVE:
        fallen = np.maximum.accumulate(values, axis=1) - values
        bad |= fallen.max(axis=1) > _CURVE_FALL * nominal_Ah
    measured = np.flatnonzero(~bad)
    if len(measured) >= _FEWEST_ROWS:
        if name in _CAPACITIES:
            floor = _CAPACITY_FLOOR * nominal_Ah
        elif name in _TEMPERATURES:
            floor = _TEMPERATURE_FLOOR_C
        else:
            floor = _RELATIVE_FLOOR * float(np.median(values[measured]))
        bad[measured] = _outliers(channel.cycle[measured], values[measured], floor)
    return bad


def _outliers(cycle: np.ndarray, values: np.ndarray, floor: float) -> np.ndarray:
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
