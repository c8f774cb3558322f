"""Blocks of inputs that today's models do not read, and that earlier configs and models name."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from batdl.features.arrays import ColumnStatistics, Features
from batdl.features.blocks import BLOCKS, RATE_MARGIN, Block, contrast, log_rate
from batdl.features.curve_shape import SHARES
from batdl.features.history import linear_log_life


def _late_rate(rate: np.ndarray, training: ColumnStatistics) -> np.ndarray:
    return np.asarray(log_rate(rate, training)[:, SHARES > 0.8].mean(axis=1, keepdims=True))


RETIRED_BLOCKS = {
    "fade_bend": BLOCKS["fade_acceleration"],
    "runway": BLOCKS["linear_eol"],
    "runways": Block("runways", margin=RATE_MARGIN),
    "opening_fade": replace(BLOCKS["fade"], feature="opening_fade"),
    "recent_fade": replace(BLOCKS["fade"], feature="recent_fade"),
    "curve_pace": Block("curve_rate", _late_rate, RATE_MARGIN),
    "curve_bend": Block("curve_acceleration"),
    "shape": Block("shape"),
    "shape_contrast": Block("shape", contrast),
}


def with_runways(features: Features) -> Features:
    """The features, and the log life at each of their four slopes if they do not hold it."""
    if "runways" in features or "level" not in features:
        return features
    age, margin = features["age"], np.maximum(features["capacity"] - features["level"], 1e-4)
    slopes = np.c_[features["fade"], features["recent_fade"]]
    return features | {"runways": linear_log_life(slopes, margin, age, 200 * age)}
