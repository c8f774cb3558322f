"""A cell's history: its smoothed series, from which its features at any age are measured."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.features.course import course, smoothed
from batdl.features.covariates import Covariates, other_channels
from batdl.features.curve_shape import SHARES, read_shapes
from batdl.features.trends import Features, capacity_features, curve_features
from batdl.models.histories import labelled
from batdl.preprocess.labels import Example
from batdl.preprocess.rests import settled

CURVE_SHAPE = "capacity_curve_shape"
_DENSE_ROWS, _THINNING = 100, 1.02  # later rows are averaged over steps of this ratio
_LEAST_SLOWING = 0.6  # fade that slows by more than this from one span to the next is a recovery


def history(view: Cell, offsets_V: np.ndarray | None) -> Cell:
    """A repaired cell with rests taken out, curves read as shapes, and other series smoothed."""
    names = [name for name in other_channels(view) if view[name].values.ndim == 1]
    series = {CAPACITY: settled(view)[CAPACITY]}
    series |= {name: smoothed(view[name], view.age_unit) for name in names}
    if offsets_V is not None and CAPACITY_CURVE in view:
        cycle = view[CAPACITY_CURVE].cycle
        shapes, _ = read_shapes(view[CAPACITY_CURVE], cycle, offsets_V)
        series[CURVE_SHAPE] = smoothed(Channel(cycle, shapes), view.age_unit)
    return replace(view, channels={name: each for name, each in series.items() if len(each)})


def features_at(
    cell: Cell, ages: np.ndarray, eol_fraction: float, covariates: Covariates, curves: bool
) -> Features:
    """A history's features as they stood at each of these ages."""
    capacity = smoothed(cell[CAPACITY], cell.age_unit)
    health = Channel(capacity.cycle, capacity.values / cell.nominal_Ah)
    features = capacity_features(health, ages, eol_fraction, _LEAST_SLOWING)
    features["level"] = np.full((len(ages), 1), eol_fraction)
    features |= covariates.measure(cell, cell.channels, ages)
    if curves:
        trend = course(cell.channels.get(CURVE_SHAPE), ages)
        shape = len(ages), len(SHARES)
        features |= {name: np.broadcast_to(x, shape) for name, x in curve_features(trend).items()}
    return features


def kept(cell: Cell, life: float | None, eol_fraction: float) -> Example:
    """A history as a model keeps it: every capacity, and a few hundred rows of other series."""
    channels = {name: _thin(each) for name, each in cell.channels.items()}
    channels[CAPACITY] = cell[CAPACITY]
    return labelled(replace(cell, channels=channels, notes=(), doubts=()), life, eol_fraction)


def _thin(channel: Channel) -> Channel:
    count = len(channel)
    if count <= _DENSE_ROWS + 1:
        return channel
    steps = np.arange(np.log(count / _DENSE_ROWS) / np.log(_THINNING))
    later = np.minimum(_DENSE_ROWS * _THINNING**steps, count - 1).astype(int)
    starts = np.unique([*range(_DENSE_ROWS), *later, count - 1])
    sizes = np.diff(starts, append=count)
    values = (np.add.reduceat(channel.values, starts).T / sizes).T
    return Channel(np.add.reduceat(channel.cycle, starts) / sizes, values)
