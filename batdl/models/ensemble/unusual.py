"""Saying in words what is unusual about a cell: its value, and the training cells' range."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.features.curve_shape import SHARES
from batdl.features.trends import Features

_PER = 100  # rates are given per this many units of age


@dataclass(frozen=True)
class Quantity:
    """One column of a feature, as a reader would name and write it."""

    words: str
    feature: str
    column: int = 0
    factor: float = 1.0
    number: str = "{:.3g}"
    unit: str = ""

    def of(self, features: Features) -> np.ndarray:
        return self.factor * features[self.feature][:, self.column]

    def sentence(self, value: float, low: float, high: float, whose: str) -> str:
        own, first, last = (self.number.format(each) for each in (value, low, high))
        return f"{self.words} is {own}{self.unit}, against {first} to {last} for {whose}"


LEVELS = (
    Quantity("its first capacity", "first_capacity", number="{:.1%}", unit=" of nominal"),
    Quantity("its early rise in capacity", "rise", number="{:.2%}", unit=" of nominal"),
    Quantity("its discharge voltage", "plateau", number="{:.3f} V"),
)


def quantities(channels: Sequence[str], age_unit: str) -> Iterator[Quantity]:
    """All that a warning may name. A model need not have every feature."""
    per = f" per {_PER} {age_unit}"
    yield from LEVELS
    for column, words in enumerate(("its loss of capacity", "its recent loss of capacity")):
        yield Quantity(words, "fade", column, -_PER, "{:.2%}", f" of nominal{per}")
    for column, share in enumerate(SHARES):
        words = f"share of its discharge above the voltage where a new cell is {share:.1%} empty"
        yield Quantity(f"the {words}", "shape", column, number="{:.2%}")
        yield Quantity(f"the change in the {words}", "curve_rate", column, _PER, "{:+.3%}", per)
    for column, name in enumerate(channels):
        yield Quantity(f"its first {name}", "channel_level", column, number="{:.4g}")
        yield Quantity(f"the change of its {name}", "channel_rate", column, _PER, "{:+.3g}", per)


def most_unusual(own: Features, training: Features, channels: Sequence[str], age_unit: str) -> str:
    """The quantity of one cell that lies furthest outside the middle 90% of the training cells."""
    furthest, words = 0.0, "no training cell combines its fade, curves, channels and conditions"
    for quantity in quantities(channels, age_unit):
        if quantity.feature not in training:
            continue
        value, theirs = quantity.of(own).item(), quantity.of(training)
        if np.isfinite(value) and len(theirs := theirs[np.isfinite(theirs)]):
            low, high = np.quantile(theirs, [0.05, 0.95])
            width = max(high - low, 1e-3 * max(abs(low), abs(high)), 1e-12)
            if (outside := max(low - value, value - high) / width) > furthest:
                furthest, words = (
                    outside,
                    quantity.sentence(value, low, high, "most training cells"),
                )
    return words
