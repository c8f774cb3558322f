"""What moved a forecast: Shapley values of groups of features, against a typical training cell."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import permutations

import numpy as np

from batdl.features.covariates import CHANNEL_FEATURES, Covariates
from batdl.features.trends import Features
from batdl.models.ensemble.encoding import known_median, length

Topics = Mapping[str, Mapping[str, np.ndarray | slice]]
"""For each topic, its features and their columns."""

_FIXED = {
    "Q(V) change": ("curve_rate", "curve_bend"),
    "Q(V) shape": ("shape", "first_shape"),
    "fade": (
        *("fade", "fade_bend", "runway", "capacity", "opening_fade", "recent_fade", "runways"),
        "network",
    ),
    "first capacity": ("first_capacity", "rise"),
}
_MOST_EXACT = 4  # topics
_MOST_CONDITIONS, _MOST_CHANNELS = 5, 3  # that are named; the others share a topic


def topics_of(features: Features, log_life: np.ndarray, covariates: Covariates) -> Topics:
    """The fixed topics, and one for each of the inputs that go most closely with life."""
    topics: dict[str, dict[str, np.ndarray | slice]] = {
        topic: {name: slice(None) for name in names if name in features}
        for topic, names in _FIXED.items()
        if names[0] in features
    }
    channels = {name: np.array([column]) for column, name in enumerate(covariates.channels)}
    for rest, names, columns, most in (
        ("other conditions", ["conditions"], covariates.condition_columns(), _MOST_CONDITIONS),
        ("other channels", list(CHANNEL_FEATURES), channels, _MOST_CHANNELS),
    ):
        if not columns or names[0] not in features:
            continue
        closeness = np.max([_correlations(features[name], log_life) for name in names], axis=0)
        ranked = sorted(columns, key=lambda name: -closeness[columns[name]].max())
        named = ranked if len(ranked) <= most + 1 else ranked[:most]
        for name in named:
            topics[f"{name} " if name in topics else name] = dict.fromkeys(names, columns[name])
        if others := [columns[name] for name in ranked[len(named) :]]:
            topics[rest] = dict.fromkeys(names, np.concatenate(others))
    return topics


def shapley_values(
    log_life: Callable[[Features], np.ndarray],
    features: Features,
    typical: Features,
    topics: Topics,
) -> dict[str, np.ndarray]:
    """Each topic's (cells,) part of the gap between a cell's log life and the typical cell's.

    Up to four topics, every order of adding them is averaged. Beyond that, one order and its
    reverse are, which is exact unless three topics act together. The parts always sum to the gap.
    """
    names = tuple(topics)
    orders = list(permutations(names)) if len(names) <= _MOST_EXACT else [names, names[::-1]]
    outcomes: dict[frozenset[str], np.ndarray] = {}

    def outcome(own: tuple[str, ...]) -> np.ndarray:
        if frozenset(own) not in outcomes:
            mixed = {name: values.copy() for name, values in features.items()}
            for topic in set(names) - set(own):
                for name, columns in topics[topic].items():
                    mixed[name][:, columns] = typical[name][..., columns]
            outcomes[frozenset(own)] = log_life(mixed)
        return outcomes[frozenset(own)]

    values = {name: np.zeros(length(features)) for name in names}
    for order in orders:
        for count, name in enumerate(order):
            values[name] += (outcome(order[: count + 1]) - outcome(order[:count])) / len(orders)
    return values


def _correlations(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each column's absolute correlation with the target, up to a common factor."""
    values = np.where(np.isfinite(values), values, known_median(values))
    values = values - values.mean(axis=0)
    return np.asarray(np.abs((target - target.mean()) @ values) / (values.std(axis=0) + 1e-300))
