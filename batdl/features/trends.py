"""Early features of ageing: the level and the rate of capacity and of the discharge curve's shape.

Where every cycle was measured, each comes from a Theil-Sen line through many cycles, after rests
are taken out, so no one cycle matters. Check-ups are joined by straight lines.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.features.course import course, smoothed
from batdl.features.covariates import Covariates
from batdl.features.curve_shape import read_shapes
from batdl.features.delta_q import FIRST_CYCLE
from batdl.preprocess.outliers import running_median
from batdl.preprocess.rests import find_rests, without_rests
from batdl.preprocess.window import FEWEST_CYCLES, fills_window

Features = dict[str, np.ndarray]
"""Named arrays of the shape (rows, values). NaN is a value that is not known."""

_MOST_PAIRS = 300
_LONGEST_RUNWAY = 200  # times the age
_LONGEST_EARLY_RUNWAY = 20_000  # cycles


def theil_sen(cycle: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's line, as its value at the last cycle and its change per cycle.

    The slope is the median over pairs of rows at least a third of the span apart.
    """
    first, second = np.triu_indices(len(cycle), max(len(cycle) // 3, 1))
    step = max(len(first) // _MOST_PAIRS, 1)
    first, second = first[::step], second[::step]
    slope = np.median((values[second] - values[first]) / (cycle[second] - cycle[first])[:, None], 0)
    return np.median(values - np.outer(cycle - cycle[-1], slope), axis=0), slope


def rest_cycles(cell: Cell, early_cycles: int) -> np.ndarray:
    """The cycles that follow a rest, whose effect `measure` takes out."""
    if not _every_cycle(cell, CAPACITY, early_cycles):
        return np.empty(0, int)
    return FIRST_CYCLE + find_rests(_health(cell, early_cycles), 1.0)


def measure(
    cells: Sequence[Cell],
    early_cycles: int,
    eol_fraction: float,
    offsets_V: np.ndarray | None,
    covariates: Covariates,
) -> Features:
    """The features of cells that are cut and repaired; without offsets, none of the curves."""
    rows, end = [], np.array([early_cycles])
    for cell in cells:
        series = {
            name: smoothed(cell[name], cell.age_unit)
            for name in covariates.channels
            if name in cell
        }
        row = _capacity(cell, early_cycles, eol_fraction) | covariates.measure(cell, series, end)
        if offsets_V is not None:
            row |= curve_trends(cell, early_cycles, offsets_V)
        rows.append(row)
    return {name: np.array([np.ravel(row[name]) for row in rows]) for name in rows[0]}


def capacity_features(
    health: Channel, ages: np.ndarray, eol_fraction: float, least_ratio: float = 0
) -> Features:
    """The features of a smoothed share of nominal capacity, as it stood at each age.

    Args:
        least_ratio: Each recent rate of fade is held to at least this share of the one before.
    """
    trend = course(health, ages)
    for longer, shorter in (("late", "recent"), ("recent", "latest")) if least_ratio else ():
        held = np.minimum(trend[shorter], least_ratio * trend[longer])
        trend[shorter] = np.where(trend[longer] < 0, held, trend[shorter])
    rows = np.searchsorted(health.cycle, ages, side="right") - 1
    age = np.maximum(health.cycle[rows, None], 1e-6)
    margin = np.maximum(trend["last"] - eol_fraction, 1e-4)
    slopes = np.hstack([trend[name] for name in ("rate", "late", "recent", "latest")])
    return _level_and_rate(trend, age, eol_fraction, _LONGEST_RUNWAY * age) | {
        "rise": np.maximum(np.maximum.accumulate(health.values)[rows, None] - trend["first"], 0),
        "age": age,
        "capacity": trend["last"],
        "opening_fade": trend["opening"],
        "recent_fade": slopes[:, 2:],
        "runways": _runway(slopes, margin, age, _LONGEST_RUNWAY * age),
    }


def curve_features(trend: Features) -> Features:
    """The features of the course of the discharge curve's shape."""
    return {
        "curve_rate": trend["rate"],
        "curve_bend": trend["late"] - trend["early"],
        "first_shape": trend["first"],
        "shape": trend["last"],
    }


def curve_trends(cell: Cell, early_cycles: int, offsets_V: np.ndarray) -> Features:
    """The features of a cell's discharge curves up to `early_cycles`."""
    channel = cell[CAPACITY_CURVE]
    if _every_cycle(cell, CAPACITY_CURVE, early_cycles):
        cycle = np.arange(FIRST_CYCLE, early_cycles + 1)
        shapes, plateau = read_shapes(channel, cycle, offsets_V)
        trend = _trends(cycle, shapes)
    else:
        shapes, plateau = read_shapes(channel, channel.cycle, offsets_V)
        series = smoothed(Channel(channel.cycle, shapes), cell.age_unit)
        trend = course(series, np.array([early_cycles]))
    return curve_features(trend) | {"plateau": np.median(plateau)}


def last_health(cell: Cell, early_cycles: int) -> float:
    """The share of nominal capacity at the last measurement in the window, less its noise."""
    capacity = cell[CAPACITY]
    if not _every_cycle(cell, CAPACITY, early_cycles):
        return float(capacity.at(early_cycles)) / cell.nominal_Ah
    cycle = np.arange(early_cycles - max(early_cycles // 5, 4), early_cycles + 1)
    health = without_rests(_health(cell, early_cycles), 1.0)
    return float(theil_sen(cycle, health.at(cycle)[:, None])[0][0])


def _every_cycle(cell: Cell, name: str, early_cycles: int) -> bool:
    return (
        cell.age_unit == "cycles"
        and early_cycles >= FEWEST_CYCLES
        and fills_window(cell[name], early_cycles)
    )


def _health(cell: Cell, early_cycles: int) -> Channel:
    """The share of nominal capacity at each cycle of the window."""
    cycle = np.arange(FIRST_CYCLE, early_cycles + 1)
    return Channel(cycle, cell[CAPACITY].at(cycle) / cell.nominal_Ah)


def _capacity(cell: Cell, early_cycles: int, eol_fraction: float) -> Features:
    capacity = cell[CAPACITY]
    health = smoothed(Channel(capacity.cycle, capacity.values / cell.nominal_Ah), cell.age_unit)
    end = np.array([early_cycles])
    if not _every_cycle(cell, CAPACITY, early_cycles):
        return capacity_features(health, end, eol_fraction)
    cycle = np.arange(FIRST_CYCLE, early_cycles + 1)
    values = without_rests(_health(cell, early_cycles), 1.0).values
    return (
        capacity_features(smoothed(Channel(cycle, values), "cycles"), end, eol_fraction)
        | _level_and_rate(_trends(cycle, values[:, None]), end, eol_fraction, _LONGEST_EARLY_RUNWAY)
        | {"rise": np.maximum(running_median(values).max() - np.median(values[:3]), 0)}
    )


def _level_and_rate(
    trend: Features, age: np.ndarray, eol_fraction: float, longest: np.ndarray | float
) -> Features:
    margin = np.maximum(trend["last"] - eol_fraction, 1e-3)
    return {
        "first_capacity": trend["first"],
        "fade": np.hstack([trend["rate"], trend["late"]]),
        "fade_bend": trend["late"] - trend["early"],
        "runway": _runway(trend["late"], margin, age, longest),
    }


def _runway(
    slope: np.ndarray, margin: np.ndarray, age: np.ndarray, longest: np.ndarray | float
) -> np.ndarray:
    """The log life of a cell that goes on at this slope."""
    return np.log(age + 1 / (np.maximum(-slope, 0) / margin + 1 / longest))


def _trends(cycle: np.ndarray, values: np.ndarray) -> Features:
    """The level at either end, and the rate overall, in the first half and in the second."""
    settled = max(3, cycle[-1] // 10)
    middle = (settled + cycle[-1]) // 2
    (_, rate), (halfway, early), (last, late) = (
        theil_sen(cycle[keep], values[keep])
        for keep in (cycle >= settled, cycle <= middle, cycle >= middle)
    )
    first = halfway - early * (middle - cycle[0])
    return {"first": first, "last": last, "rate": rate, "early": early, "late": late}
