"""Early signs of ageing, measured so that what differs between test campaigns drops out.

Each discharge curve is read against its own plateau voltage and its own capacity, so a voltage
offset or a change of scale leaves its shape as it was. Every sign comes from a Theil-Sen line
through many cycles, so no one cycle matters.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.features.delta_q import FIRST_CYCLE
from batdl.preprocess.outliers import running_median
from batdl.preprocess.pauses import find_pauses, without_pauses

Signs = dict[str, np.ndarray]
"""Named arrays of the shape (cells, values)."""

SHARES = np.array([0.1, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99])
"""A shape is read where a typical new cell has delivered these shares of its capacity."""

_PLATEAU = (0.15, 0.5)  # the part of a discharge whose mean voltage is its reference
_FOOT = 0.04  # of the voltage window
_BAND = np.linspace(-0.004, 0.004, 5)  # of the voltage window: each reading averages these
_MOST_PAIRS = 300
_LONGEST_RUNWAY = 20_000  # cycles


def theil_sen(cycle: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's line, as its value at the last cycle and its change per cycle.

    The slope is the median over pairs of rows at least a third of the span apart.
    """
    first, second = np.triu_indices(len(cycle), max(len(cycle) // 3, 1))
    step = max(len(first) // _MOST_PAIRS, 1)
    first, second = first[::step], second[::step]
    slope = np.median((values[second] - values[first]) / (cycle[second] - cycle[first])[:, None], 0)
    return np.median(values - np.outer(cycle - cycle[-1], slope), axis=0), slope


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


def pause_cycles(cell: Cell, early_cycles: int) -> np.ndarray:
    """The cycles that follow a pause, whose effect `measure` takes out."""
    cycle = np.arange(FIRST_CYCLE, early_cycles + 1)
    return cycle[find_pauses(cell[CAPACITY].at(cycle) / cell.nominal_Ah)]


def measure(
    cells: Sequence[Cell], early_cycles: int, eol_fraction: float, offsets_V: np.ndarray | None
) -> Signs:
    """The signs of cells that are cut and repaired; without offsets, those of capacity alone."""
    cycle = np.arange(FIRST_CYCLE, early_cycles + 1)
    rows = []
    for cell in cells:
        health = cell[CAPACITY].at(cycle) / cell.nominal_Ah
        pauses = find_pauses(health)
        signs = _capacity_signs(cycle, without_pauses(cycle, health, pauses), eol_fraction)
        if offsets_V is not None:
            shapes, plateau = _shapes(cell[CAPACITY_CURVE], cycle, offsets_V)
            signs |= _curve_signs(cycle, without_pauses(cycle, shapes, pauses))
            signs["plateau"] = np.median(plateau)
        rows.append(signs)
    return {name: np.array([np.atleast_1d(row[name]) for row in rows]) for name in rows[0]}


def _foot(voltage_V: np.ndarray) -> float:
    """Where a curve's capacity is read: clear of a hold at the cut-off, which some count in."""
    return float(voltage_V[-1] + _FOOT * (voltage_V[0] - voltage_V[-1]))


def _trends(cycle: np.ndarray, values: np.ndarray) -> Signs:
    """The level at either end, and the rate overall, in the first half and in the second."""
    settled = max(3, cycle[-1] // 10)
    middle = (settled + cycle[-1]) // 2
    (_, rate), (halfway, early), (last, late) = (
        theil_sen(cycle[keep], values[keep])
        for keep in (cycle >= settled, cycle <= middle, cycle >= middle)
    )
    first = halfway - early * (middle - cycle[0])
    return {"first": first, "last": last, "rate": rate, "early": early, "late": late}


def _capacity_signs(cycle: np.ndarray, health: np.ndarray, eol_fraction: float) -> Signs:
    trend = _trends(cycle, health[:, None])
    margin = np.maximum(trend["last"] - eol_fraction, 1e-3)
    runway = 1 / (np.maximum(-trend["late"], 0) / margin + 1 / _LONGEST_RUNWAY)
    return {
        "first_capacity": trend["first"],
        "rise": np.maximum(running_median(health).max() - np.median(health[:3]), 0),
        "fade": np.append(trend["rate"], trend["late"]),
        "fade_bend": trend["late"] - trend["early"],
        "runway": np.log(cycle[-1] + runway),
    }


def _shapes(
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


def _curve_signs(cycle: np.ndarray, shapes: np.ndarray) -> Signs:
    trend = _trends(cycle, shapes)
    return {
        "curve_rate": trend["rate"],
        "curve_bend": trend["late"] - trend["early"],
        "first_shape": trend["first"],
        "shape": trend["last"],
    }
