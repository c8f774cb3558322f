"""The range of charges that a model was trained on, and how another charge lies outside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from batdl.features.charges import Minutes

Facts = Mapping[str, np.ndarray]
"""For each quantity, named with its unit, a value for each charge."""

Envelope = Mapping[str, Sequence[float]]
"""For each quantity, the least and the greatest value in training."""

_MARGIN = 0.05


def measured_facts(charges: Minutes) -> Facts:
    rate, voltage, *temperature = np.moveaxis(charges.values.astype(float), -1, 0)
    facts = _current_facts(rate, rate / 60) | {
        "duration (min)": charges.steps,
        "highest voltage (V)": voltage.max(axis=1),
        "mean voltage (V)": voltage.sum(axis=1) / charges.steps,
    }
    if temperature:
        facts["mean temperature (°C)"] = temperature[0].sum(axis=1) / charges.steps
    return facts


def planned_facts(rates: np.ndarray) -> Facts:
    return _current_facts(rates[None], (rates[None] > 0) / len(rates))


def envelope_of(facts: Sequence[Facts]) -> Envelope:
    values = {name: np.concatenate([each[name] for each in facts]) for name in facts[0]}
    return {name: (float(each.min()), float(each.max())) for name, each in values.items()}


def outside(facts: Facts, envelope: Envelope) -> list[str]:
    """A phrase for each quantity in which the median charge lies over 5% beyond the envelope."""
    phrases = []
    for name, (low, high) in envelope.items():
        value = float(np.median(facts[name]))
        if not low - _MARGIN * abs(low) <= value <= high + _MARGIN * abs(high):
            phrases.append(f"{name} is {value:.3g}, and {low:.3g} to {high:.3g} in training")
    return phrases


def _current_facts(rate: np.ndarray, charge: np.ndarray) -> dict[str, np.ndarray]:
    total = np.maximum(charge.sum(axis=1), 1e-9)
    return {
        "peak current (C)": rate.max(axis=1),
        "mean current (C)": (rate * charge).sum(axis=1) / total,
        "charge put in (% of nominal)": 100 * total,
    }
