"""Standing in for the discharge curves of a cell that has none that the model can read."""

from __future__ import annotations

import numpy as np

from batdl.features.trends import Features
from batdl.models.ensemble.encoding import CAPACITY_BLOCKS, COVARIATE_BLOCKS, Encoder
from batdl.models.ensemble.member import grouped
from batdl.models.gaussian_process import squared_distances

CURVE_FEATURES = ("curve_rate", "curve_bend", "first_shape", "shape", "plateau")
_NEIGHBOURS = 5  # a prior


def with_imputed_curves(
    features: Features, training: Features, encoder: Encoder, barred: np.ndarray | None = None
) -> Features:
    """The features, with those of the curves averaged over the nearest training cells.

    Nearness is by capacity, channels and conditions.

    Args:
        barred: (cells, training cells): the pairs that are not to count as neighbours.
    """
    count = len(features["fade"])
    blank = {name: np.full((count, training[name].shape[1]), np.nan) for name in CURVE_FEATURES}
    own, theirs = (
        np.hstack(grouped(encoder.guarded(each), (*CAPACITY_BLOCKS, *COVARIATE_BLOCKS)))
        for each in (features | blank, training)
    )
    distances = squared_distances(own, theirs)
    if barred is not None:
        distances = np.where(barred, np.inf, distances)
    nearest = np.argsort(distances, axis=1)[:, :_NEIGHBOURS]
    return features | {name: training[name][nearest].mean(axis=1) for name in CURVE_FEATURES}
