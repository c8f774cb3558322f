"""What differs between test campaigns and has nothing to do with ageing, done to real cells.

Each perturbation changes a cell's early record and leaves its life as it was.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel

OverCycles = Callable[[np.ndarray], np.ndarray]
"""A value for each cycle number."""

# A cell that is one degree warmer. How its voltage rises towards the end of discharge and how its
# capacity grows are as in the Severson cells' own fluctuations from cycle to cycle. The size, 2.5
# mV on the plateau, is an assumption: about 2% of their polarisation at 4C.
_WARMER_AT_V = (2.0, 2.4, 2.75, 3.0, 3.1, 3.2)
_WARMER_BY_V = (0.021, 0.019, 0.012, 0.0054, 0.003, 0.002)
_WARMER_CAPACITY = 0.00065


def shifted(cell: Cell, volts: OverCycles, profile: OverCycles = np.ones_like) -> Cell:
    """Each cycle's voltage raised by `volts`, times `profile` of the voltage."""
    if CAPACITY_CURVE not in cell:
        return cell
    curves = cell[CAPACITY_CURVE]
    grid = curves.voltage_V
    assert grid is not None
    rows = [
        np.interp(shift * profile(grid) - grid, -grid, row)
        for shift, row in zip(volts(curves.cycle), curves.values, strict=True)
    ]
    return _with(cell, {CAPACITY_CURVE: replace(curves, values=np.array(rows))})


def scaled(cell: Cell, factor: OverCycles) -> Cell:
    """Each cycle's capacity, and its discharge curve with it, times `factor`."""
    return _each(cell, lambda one: replace(one, values=(one.values.T * factor(one.cycle)).T))


def warmed(cell: Cell, degrees: OverCycles) -> Cell:
    warm = shifted(cell, degrees, lambda grid: np.interp(grid, _WARMER_AT_V, _WARMER_BY_V))
    return scaled(warm, lambda cycle: 1 + _WARMER_CAPACITY * degrees(cycle))


def paused(cell: Cell, at: int) -> Cell:
    """After a rest, 0.5% more capacity and 3 mV more voltage, which die away over five cycles."""

    def after(cycle: np.ndarray) -> np.ndarray:
        return (cycle >= at) * np.exp(-np.abs(cycle - at) / 5)

    return scaled(shifted(cell, lambda n: 0.003 * after(n)), lambda n: 1 + 0.005 * after(n))


def corrupted(cell: Cell, cycles: tuple[int, ...]) -> Cell:
    """These cycles were cut short, and hold half of their capacity."""
    return scaled(cell, lambda cycle: np.where(np.isin(cycle, cycles), 0.5, 1.0))


def without(cell: Cell, cycles: tuple[int, ...]) -> Cell:
    return _each(cell, lambda one: one.rows(~np.isin(one.cycle, cycles)))


def resampled(cell: Cell, samples: int = 180) -> Cell:
    """Q(V) as it is rebuilt from a cycler's samples, with 0.2 mV of noise."""
    curves, rng = cell[CAPACITY_CURVE], np.random.default_rng(0)
    grid, rows = curves.voltage_V, []
    assert grid is not None
    for row in np.maximum.accumulate(curves.values.astype(float), axis=1):
        between = (np.arange(samples) + rng.uniform()) / samples
        charge = np.concatenate([[0], between, [1]]) * row[-1]
        voltage = np.interp(charge, row, grid) + rng.normal(0, 2e-4, len(charge))
        rows.append(np.interp(-grid, -np.minimum.accumulate(voltage), charge))
    return _with(cell, {CAPACITY_CURVE: replace(curves, values=np.array(rows))})


def _each(cell: Cell, change: Callable[[Channel], Channel]) -> Cell:
    return _with(
        cell, {name: change(cell[name]) for name in (CAPACITY, CAPACITY_CURVE) if name in cell}
    )


def _with(cell: Cell, channels: dict[str, Channel]) -> Cell:
    return replace(cell, channels={**cell.channels, **channels})


PERTURBATIONS: dict[str, Callable[[Cell], Cell]] = {
    "voltage 5 mV high throughout": partial(shifted, volts=lambda n: 0 * n + 0.005),
    "voltage steps up 3 mV at cycle 50": partial(shifted, volts=lambda n: 0.003 * (n >= 50)),
    "voltage off by 2 mV at random each cycle": partial(
        shifted, volts=lambda n: np.random.default_rng(0).normal(0, 0.002, len(n))
    ),
    "chamber 1 °C warmer throughout": partial(warmed, degrees=np.ones_like),
    "chamber swings ±1 °C over 25 cycles": partial(
        warmed, degrees=lambda n: np.cos(2 * np.pi * n / 25)
    ),
    "chamber drifts up 1 °C in 100 cycles": partial(warmed, degrees=lambda n: n / 100),
    "pause before cycle 50": partial(paused, at=50),
    "pause before cycle 97": partial(paused, at=97),
    "storage: capacity 2% lower": partial(scaled, factor=lambda n: 0 * n + 0.98),
    "storage: 2% lower, half of it recovered": partial(
        scaled, factor=lambda n: 0.99 - 0.01 * np.exp(-n / 20)
    ),
    "cycles 2, 10 and 100 corrupt": partial(corrupted, cycles=(2, 10, 100)),
    "cycles 10, 45 to 54 and 100 missing": partial(without, cycles=(10, *range(45, 55), 100)),
    "Q(V) rebuilt from 180 noisy samples": resampled,
}
