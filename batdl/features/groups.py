"""The groups of features that a forecast's drivers are reported for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from batdl.features.arrays import ColumnStatistics, Features
from batdl.features.covariates import CHANNEL_FEATURES, Covariates

FeatureGroups = Mapping[str, Mapping[str, np.ndarray | slice]]
"""For each group, its features and their columns."""

_NOT_FADE = {
    "Q(V) change": ("curve_rate", "curve_acceleration"),
    "Q(V) shape": ("shape", "first_shape"),
    "first capacity": ("first_capacity", "rise"),
}
_NO_DRIVERS = ("age", "level", "plateau", "network_spread")
_MOST_CONDITIONS, _MOST_CHANNELS = 5, 3  # limits: so many are named, and the others share a group


def feature_groups(
    features: Features, log_life: np.ndarray, covariates: Covariates
) -> FeatureGroups:
    """The curves, the first capacity, the fade, and the inputs most correlated with life."""
    others = {*_NO_DRIVERS, "conditions", *CHANNEL_FEATURES}.union(*_NOT_FADE.values())
    fixed = _NOT_FADE | {"fade": tuple(name for name in features if name not in others)}
    groups: dict[str, dict[str, np.ndarray | slice]] = {
        group: dict.fromkeys(present, slice(None))
        for group, names in fixed.items()
        if (present := [name for name in names if name in features])
    }
    channels = {name: np.array([column]) for column, name in enumerate(covariates.channels)}
    for rest, names, columns, most in (
        ("other conditions", ["conditions"], covariates.condition_columns(), _MOST_CONDITIONS),
        ("other channels", list(CHANNEL_FEATURES), channels, _MOST_CHANNELS),
    ):
        if not columns or names[0] not in features:
            continue
        correlation = np.max([_correlations(features[name], log_life) for name in names], axis=0)
        ranked = sorted(columns, key=lambda name: -correlation[columns[name]].max())
        named = ranked if len(ranked) <= most + 1 else ranked[:most]
        for name in named:
            groups[f"{name} " if name in groups else name] = dict.fromkeys(names, columns[name])
        if unnamed := [columns[name] for name in ranked[len(named) :]]:
            groups[rest] = dict.fromkeys(names, np.concatenate(unnamed))
    return groups


def _correlations(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each column's absolute correlation with the target, up to a common factor."""
    known = ColumnStatistics(values, least_spread=1e-300)
    centred = known.values - known.values.mean(axis=0)
    return np.asarray(np.abs((target - target.mean()) @ centred) / known.spread)
