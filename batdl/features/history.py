"""The features of our own models, from a record of any length and any spacing.

A cell's *history* is its record with rests taken out and with its other series smoothed. The
features at an age are the levels and slopes of that history up to then.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.features.arrays import Features
from batdl.features.covariates import Covariates, other_channels
from batdl.features.curve_shape import SHARES, read_shapes
from batdl.features.slopes import levels_and_slopes, smoothed
from batdl.preprocess.rests import settled

CURVE_SHAPE = "capacity_curve_shape"

_LEAST_SLOPE_RATIO = 0.6  # a prior: fade that slows by more from one span to the next is a recovery
_LONGEST_LINEAR_LIFE = 200  # a limit: times the age, for a cell that does not fade


def history(view: Cell, offsets_V: np.ndarray | None) -> Cell:
    """A repaired cell's history. Its discharge curves become shapes, if offsets are given."""
    names = [name for name in other_channels(view) if view[name].values.ndim == 1]
    series = {CAPACITY: settled(view)[CAPACITY]}
    series |= {name: smoothed(view[name], view.age_unit) for name in names}
    if offsets_V is not None and CAPACITY_CURVE in view:
        cycle = view[CAPACITY_CURVE].cycle
        shapes, _ = read_shapes(view[CAPACITY_CURVE], cycle, offsets_V)
        series[CURVE_SHAPE] = smoothed(Channel(cycle, shapes), view.age_unit)
    return replace(view, channels={name: each for name, each in series.items() if len(each)})


def features_at(
    cell: Cell,
    ages: np.ndarray,
    eol_fraction: float,
    covariates: Covariates,
    curves: bool,
    early_window: bool = False,
) -> Features:
    """A history's features as they stood at each of these ages.

    Args:
        curves: Whether to add those of the discharge curves, which are NaN for a cell without.
        early_window: The record is the start of a life, where change is slow beside noise and
            formation. So overall rates skip its first tenth, and the last shape of the discharge
            curve is read from a line through its second half.
    """
    capacity = smoothed(cell[CAPACITY], cell.age_unit)
    health = Channel(capacity.cycle, capacity.values / cell.nominal_Ah)
    features = capacity_features(health, ages, eol_fraction, early_window)
    features |= covariates.measure(cell, cell.channels, ages)
    if curves:
        trend = levels_and_slopes(cell.channels.get(CURVE_SHAPE), ages)
        for name, values in curve_features(trend, early_window).items():
            features[name] = np.broadcast_to(values, (len(ages), len(SHARES)))
    return features


def capacity_features(
    health: Channel, ages: np.ndarray, eol_fraction: float, early_window: bool = False
) -> Features:
    """The features of a smoothed share of nominal capacity, as it stood at each age.

    Returns:
        `fade`, the slopes overall and over the second half; `recent_fade`, over the last
        quarter and tenth; `linear_eol`, the log life at the second half's slope; `level`, the
        threshold; and the others that docs/models/ensemble.md lists.
    """
    trend = levels_and_slopes(health, ages)
    for longer, shorter in (("second_half", "last_quarter"), ("last_quarter", "last_tenth")):
        held = np.minimum(trend[shorter], _LEAST_SLOPE_RATIO * trend[longer])
        trend[shorter] = np.where(trend[longer] < 0, held, trend[shorter])
    rows = np.searchsorted(health.cycle, ages, side="right") - 1
    age = np.maximum(health.cycle[rows, None], 1e-6)
    margin, late = np.maximum(trend["last"] - eol_fraction, 1e-3), trend["second_half"]
    return {
        "age": age,
        "level": np.full((len(ages), 1), eol_fraction),
        "first_capacity": trend["first"],
        "rise": np.maximum(np.maximum.accumulate(health.values)[rows, None] - trend["first"], 0),
        "capacity": trend["last"],
        "fade": np.hstack([trend["after_formation" if early_window else "whole"], late]),
        "opening_fade": trend["first_quarter"],
        "recent_fade": np.hstack([trend["last_quarter"], trend["last_tenth"]]),
        "fade_acceleration": late - trend["first_half"],
        "linear_eol": linear_log_life(late, margin, age, _LONGEST_LINEAR_LIFE * age),
    }


def curve_features(trend: Features, early_window: bool = False) -> Features:
    """The features of the `levels_and_slopes` of the discharge curve's shape."""
    return {
        "first_shape": trend["first"],
        "shape": trend["second_half_end" if early_window else "last"],
        "curve_rate": trend["after_formation" if early_window else "whole"],
        "curve_acceleration": trend["second_half"] - trend["first_half"],
    }


def linear_log_life(
    slope: np.ndarray, margin: np.ndarray, age: np.ndarray, longest: np.ndarray | float
) -> np.ndarray:
    """log(age + margin / |slope|), with the life left held softly under `longest`."""
    return np.log(age + 1 / (np.maximum(-slope, 0) / margin + 1 / longest))
