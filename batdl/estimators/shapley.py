"""What moved a forecast: Shapley values of groups of features, against a typical training cell."""

from __future__ import annotations

from collections.abc import Callable
from itertools import permutations

import numpy as np

from batdl.features.arrays import Features, length
from batdl.features.groups import FeatureGroups

_MOST_EXACT = 4  # a limit on time: n groups have n! orders


def shapley_values(
    log_life: Callable[[Features], np.ndarray],
    features: Features,
    typical: Features,
    groups: FeatureGroups,
) -> list[dict[str, float]]:
    """For each cell, each group's part of the gap between its log life and the typical cell's.

    Up to four groups, every order of adding them is averaged. Beyond that, one order and its
    reverse are, which is exact unless three groups act together. The parts always sum to the gap.
    """
    names = tuple(groups)
    orders = list(permutations(names)) if len(names) <= _MOST_EXACT else [names, names[::-1]]
    outcomes: dict[frozenset[str], np.ndarray] = {}

    def outcome(own: tuple[str, ...]) -> np.ndarray:
        if frozenset(own) not in outcomes:
            mixed = {name: values.copy() for name, values in features.items()}
            for group in set(names) - set(own):
                for name, columns in groups[group].items():
                    mixed[name][:, columns] = typical[name][..., columns]
            outcomes[frozenset(own)] = log_life(mixed)
        return outcomes[frozenset(own)]

    values = {name: np.zeros(length(features)) for name in names}
    for order in orders:
        for count, name in enumerate(order):
            values[name] += (outcome(order[: count + 1]) - outcome(order[:count])) / len(orders)
    return [{name: float(values[name][row]) for name in names} for row in range(length(features))]
