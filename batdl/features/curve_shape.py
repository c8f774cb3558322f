"""A discharge curve's shape: the shares of its capacity that it delivers by eight voltages.

Each curve is read against its own plateau voltage and its own capacity, so a voltage offset or a
change of scale leaves its shape as it was.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.cell import CAPACITY_CURVE, Cell, Channel

SHARES = np.array([0.1, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99])
"""A shape is read where a typical new cell has delivered these shares of its capacity."""

# Priors, from the look of LFP and NCA curves.
_PLATEAU = (0.15, 0.5)  # the part of a discharge whose mean voltage is its reference
_FOOT = 0.04  # of the voltage window
_BAND = np.linspace(-0.004, 0.004, 5)  # of the voltage window: each reading averages these


def plateau_voltage(voltage_V: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Each curve's mean voltage while it delivers 15% to 50% of its capacity."""
    at_foot = np.searchsorted(-voltage_V, -_foot(voltage_V))
    share = curves / np.maximum(curves[:, at_foot, None], 1e-9)
    still_to_come = 1 - np.clip((share - _PLATEAU[0]) / (_PLATEAU[1] - _PLATEAU[0]), 0, 1)
    return np.asarray(voltage_V[0] + np.trapezoid(still_to_come, voltage_V))


def reading_offsets(cells: Sequence[Cell]) -> np.ndarray:
    """Where to read these cells' curves, in volts from the plateau: at `SHARES`, then the foot."""
    voltage = cells[0][CAPACITY_CURVE].voltage_V
    assert voltage is not None
    typical = np.median([np.median(c[CAPACITY_CURVE].values[:9], 0) for c in cells], 0)
    typical = np.maximum.accumulate(typical.astype(float))
    foot = _foot(voltage)
    at_shares = np.interp(SHARES * np.interp(-foot, -voltage, typical), typical, voltage)
    return np.append(at_shares, foot) - plateau_voltage(voltage, typical[None])


def read_shapes(
    channel: Channel, cycle: np.ndarray, offsets_V: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (cycles, readings) shares of capacity delivered, and the (cycles,) plateau voltages."""
    voltage = channel.voltage_V
    assert voltage is not None
    curves = channel.at(cycle)
    plateau = plateau_voltage(voltage, curves)
    bands = offsets_V[:, None] + _BAND * (voltage[0] - voltage[-1])
    delivered = np.array(
        [np.interp(-(own + bands), -voltage, q) for own, q in zip(plateau, curves, strict=True)]
    ).mean(axis=2)
    return delivered[:, :-1] / np.maximum(delivered[:, -1:], 1e-9), plateau


def _foot(voltage_V: np.ndarray) -> float:
    """Where a curve's capacity is read: clear of a hold at the cut-off, which some count in."""
    return float(voltage_V[-1] + _FOOT * (voltage_V[0] - voltage_V[-1]))
