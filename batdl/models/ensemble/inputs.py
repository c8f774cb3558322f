"""The ensemble's features of an early window, also for a cell that has no discharge curves."""

from __future__ import annotations

import numpy as np

from batdl.cell import CAPACITY_CURVE, Cell
from batdl.estimators.kernels import squared_distances
from batdl.features.arrays import Features
from batdl.features.blocks import CAPACITY_BLOCKS, COVARIATE_BLOCKS, Encoder, grouped
from batdl.features.covariates import Covariates
from batdl.features.curve_shape import plateau_voltage
from batdl.features.history import features_at, history

_CURVE_FEATURES = ("curve_rate", "curve_acceleration", "first_shape", "shape", "plateau")
_NEIGHBOURS = 5  # a prior


def early_features(
    view: Cell, eol_fraction: float, offsets_V: np.ndarray | None, covariates: Covariates
) -> Features:
    """One row, from a cell that is cut and repaired. Without offsets, it has no curve features."""
    curves, end = offsets_V is not None, np.array([np.inf])
    smooth = history(view, offsets_V)
    features = features_at(smooth, end, eol_fraction, covariates, curves, early_window=True)
    if curves:
        channel = view[CAPACITY_CURVE]
        assert channel.voltage_V is not None
        plateau = np.median(plateau_voltage(channel.voltage_V, channel.values))
        features["plateau"] = np.full((1, 1), plateau)
    return features


def with_imputed_curves(
    features: Features, training: Features, barred: np.ndarray | None = None
) -> Features:
    """The features, with those of the curves averaged over the nearest training cells.

    Nearness is by capacity, channels and conditions.

    Args:
        barred: (cells, training cells): the pairs that are not to count as neighbours.
    """
    names = [*CAPACITY_BLOCKS, *COVARIATE_BLOCKS]
    encoder = Encoder(training, names)
    distances = squared_distances(
        *(np.hstack(grouped(encoder.encode(each), names)) for each in (features, training))
    )
    if barred is not None:
        distances = np.where(barred, np.inf, distances)
    nearest = np.argsort(distances, axis=1)[:, :_NEIGHBOURS]
    return features | {name: training[name][nearest].mean(axis=1) for name in _CURVE_FEATURES}
