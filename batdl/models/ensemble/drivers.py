"""What moved a forecast: Shapley values of groups of signs, against the median training cell."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from math import comb

import numpy as np

from batdl.features.trends import Signs

TOPICS = {
    "Q(V) change": ("curve_rate", "curve_bend"),
    "Q(V) shape": ("shape", "first_shape"),
    "fade": ("fade", "fade_bend", "runway"),
    "first capacity": ("first_capacity", "rise"),
}


def shapley_values(
    log_life: Callable[[Signs], np.ndarray], signs: Signs, typical: Signs
) -> dict[str, np.ndarray]:
    """Each topic's (cells,) part of the gap between a cell's log life and the typical cell's."""
    topics = {topic: names for topic, names in TOPICS.items() if names[0] in signs}
    values: dict[str, np.ndarray] = dict.fromkeys(topics, np.zeros(1))
    for present in product((False, True), repeat=len(topics)):
        mixed = dict(signs)
        for names, own in zip(topics.values(), present, strict=True):
            if not own:
                mixed |= {name: np.broadcast_to(typical[name], signs[name].shape) for name in names}
        outcome = log_life(mixed)
        for topic, own in zip(topics, present, strict=True):
            weight = 1 / (len(topics) * comb(len(topics) - 1, sum(present) - own))
            values[topic] = values[topic] + (weight if own else -weight) * outcome
    return values
