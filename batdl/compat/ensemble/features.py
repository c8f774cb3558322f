"""The features that those ensembles were fitted on: Theil-Sen lines, where every cycle is there."""

from __future__ import annotations

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.compat.blocks import with_runways
from batdl.features.arrays import Features
from batdl.features.covariates import Covariates
from batdl.features.curve_shape import read_shapes
from batdl.features.delta_q import FIRST_CYCLE
from batdl.features.history import capacity_features, curve_features, linear_log_life
from batdl.features.slopes import levels_and_slopes, smoothed
from batdl.preprocess.outliers import running_median
from batdl.preprocess.rests import without_rests
from batdl.preprocess.window import FEWEST_CYCLES, fills_window

# Every number in this module is as it was when those models were saved.


def measure(
    cell: Cell, last: int, eol_fraction: float, offsets_V: np.ndarray | None, covariates: Covariates
) -> Features:
    """One row, from a cell that is cut at `last` and repaired."""
    series = {n: smoothed(cell[n], cell.age_unit) for n in covariates.channels if n in cell}
    row = _capacity(cell, last, eol_fraction) | covariates.measure(cell, series, np.array([last]))
    if offsets_V is not None:
        row |= _curves(cell, last, offsets_V)
    return {name: np.reshape(values, (1, -1)) for name, values in row.items()}


def last_health(cell: Cell, last: int) -> float:
    """The share of nominal capacity at the last measurement in the window, less its noise."""
    if not _every_cycle(cell, CAPACITY, last):
        return float(cell[CAPACITY].at(last)) / cell.nominal_Ah
    cycle = np.arange(last - max(last // 5, 4), last + 1)
    return float(_theil_sen(cycle, _health(cell, last).at(cycle)[:, None])[0][0])


def _every_cycle(cell: Cell, name: str, last: int) -> bool:
    return cell.age_unit == "cycles" and last >= FEWEST_CYCLES and fills_window(cell[name], last)


def _health(cell: Cell, last: int) -> Channel:
    cycle = np.arange(FIRST_CYCLE, last + 1)
    return without_rests(Channel(cycle, cell[CAPACITY].at(cycle) / cell.nominal_Ah), 1.0)


def _capacity(cell: Cell, last: int, eol_fraction: float) -> Features:
    capacity, end, dense = cell[CAPACITY], np.array([last]), _every_cycle(cell, CAPACITY, last)
    measured = Channel(capacity.cycle, capacity.values / cell.nominal_Ah)
    health = _health(cell, last) if dense else measured
    smooth = smoothed(health, cell.age_unit)
    trend = levels_and_slopes(smooth, end)
    recent = {"recent_fade": np.c_[trend["last_quarter"], trend["last_tenth"]]}
    features = with_runways(capacity_features(smooth, end, eol_fraction) | recent)
    if not dense:
        return features
    trend = _trends(health.cycle, health.values[:, None])
    margin, late = np.maximum(trend["last"] - eol_fraction, 1e-3), trend["second_half"]
    return features | {
        "first_capacity": trend["first"],
        "fade": np.hstack([trend["whole"], late]),
        "fade_acceleration": late - trend["first_half"],
        "linear_eol": linear_log_life(late, margin, end, 20_000),
        "rise": np.maximum(running_median(health.values).max() - np.median(health.values[:3]), 0),
    }


def _curves(cell: Cell, last: int, offsets_V: np.ndarray) -> Features:
    channel, dense = cell[CAPACITY_CURVE], _every_cycle(cell, CAPACITY_CURVE, last)
    cycle = np.arange(FIRST_CYCLE, last + 1) if dense else channel.cycle
    shapes, plateau = read_shapes(channel, cycle, offsets_V)
    if dense:
        trend = _trends(cycle, shapes)
    else:
        trend = levels_and_slopes(smoothed(Channel(cycle, shapes), cell.age_unit), np.array([last]))
    return curve_features(trend) | {"plateau": np.median(plateau)}


def _trends(cycle: np.ndarray, values: np.ndarray) -> Features:
    """Those of `levels_and_slopes` that were taken from Theil-Sen lines."""
    settled = max(3, cycle[-1] // 10)
    middle = (settled + cycle[-1]) // 2
    (_, rate), (halfway, early), (last, late) = (
        _theil_sen(cycle[keep], values[keep])
        for keep in (cycle >= settled, cycle <= middle, cycle >= middle)
    )
    first = halfway - early * (middle - cycle[0])
    return {"first": first, "last": last, "whole": rate, "first_half": early, "second_half": late}


def _theil_sen(cycle: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's value at the last cycle and its slope, from pairs a third of the span apart."""
    first, second = np.triu_indices(len(cycle), max(len(cycle) // 3, 1))
    step = max(len(first) // 300, 1)
    first, second = first[::step], second[::step]
    slope = np.median((values[second] - values[first]) / (cycle[second] - cycle[first])[:, None], 0)
    return np.median(values - np.outer(cycle - cycle[-1], slope), axis=0), slope
