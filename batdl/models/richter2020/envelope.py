"""The range of charges that a model was trained on, and how another charge lies outside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from batdl.features.charges import Minutes

Statistics = Mapping[str, np.ndarray]
"""For each quantity, named with its unit, a value for each charge."""

Envelope = Mapping[str, Sequence[float]]
"""For each quantity, the least and the greatest value in training."""

_MARGIN = 0.05  # a limit: the share by which a value may pass the envelope without a warning


def measured_statistics(charges: Minutes) -> Statistics:
    """The current, duration, voltage and temperature of each measured charge."""
    rate, voltage, *temperature = np.moveaxis(charges.values.astype(float), -1, 0)
    statistics = _current_statistics(rate, rate / 60) | {
        "duration (min)": charges.steps,
        "highest voltage (V)": voltage.max(axis=1),
        "mean voltage (V)": voltage.sum(axis=1) / charges.steps,
    }
    if temperature:
        statistics["mean temperature (°C)"] = temperature[0].sum(axis=1) / charges.steps
    return statistics


def planned_statistics(rates: np.ndarray) -> Statistics:
    """The peak current, mean current and total charge of one plan."""
    return _current_statistics(rates[None], (rates[None] > 0) / len(rates))


def envelope_of(statistics: Sequence[Statistics]) -> Envelope:
    values = {name: np.concatenate([each[name] for each in statistics]) for name in statistics[0]}
    return {name: (float(each.min()), float(each.max())) for name, each in values.items()}


def outside(statistics: Statistics, envelope: Envelope) -> list[str]:
    """A phrase for each quantity in which the median charge lies over 5% beyond the envelope."""
    phrases = []
    for name, (low, high) in envelope.items():
        value = float(np.median(statistics[name]))
        if not low - _MARGIN * abs(low) <= value <= high + _MARGIN * abs(high):
            phrases.append(f"{name} is {value:.3g}, and {low:.3g} to {high:.3g} in training")
    return phrases


def _current_statistics(rate: np.ndarray, charge: np.ndarray) -> dict[str, np.ndarray]:
    total = np.maximum(charge.sum(axis=1), 1e-9)
    return {
        "peak current (C)": rate.max(axis=1),
        "mean current (C)": (rate * charge).sum(axis=1) / total,
        "charge put in (% of nominal)": 100 * total,
    }
