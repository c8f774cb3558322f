"""Features as a reader would name and write them, for the warning of an unusual cell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.features.arrays import Features
from batdl.features.curve_shape import SHARES

_PER = 100  # rates are written per this many units of age


@dataclass(frozen=True)
class Quantity:
    """One column of a feature, times `factor`.

    Attributes:
        tolerance: A limit: a smaller difference is never worth a warning.
    """

    words: str
    feature: str
    column: int = 0
    factor: float = 1.0
    number: str = "{:.3g}"
    unit: str = ""
    tolerance: float = 0.0

    def of(self, features: Features) -> np.ndarray:
        return self.factor * features[self.feature][:, self.column]

    def sentence(self, value: float, low: float, high: float, whose: str) -> str:
        own, first, last = (self.number.format(each) for each in (value, low, high))
        return f"{self.words} is {own}{self.unit}, against {first} to {last} for {whose}"


def quantities(channels: Sequence[str], age_unit: str) -> Iterator[Quantity]:
    """All that a warning may name. A model need not have every feature."""
    per, share = f" per {_PER} {age_unit}", " of nominal"
    yield Quantity("its first capacity", "first_capacity", 0, 1, "{:.1%}", share, tolerance=0.02)
    yield Quantity("its early rise in capacity", "rise", 0, 1, "{:.2%}", share, tolerance=0.001)
    yield Quantity("its discharge voltage", "plateau", number="{:.3f} V", tolerance=0.02)
    for column, words in enumerate(("its loss of capacity", "its recent loss of capacity")):
        yield Quantity(words, "fade", column, -_PER, "{:.2%}", share + per)
    for column, empty in enumerate(SHARES):
        words = f"share of its discharge above the voltage where a new cell is {empty:.1%} empty"
        yield Quantity(f"the {words}", "shape", column, number="{:.2%}")
        yield Quantity(f"the change in the {words}", "curve_rate", column, _PER, "{:+.3%}", per)
    for column, name in enumerate(channels):
        yield Quantity(f"its first {name}", "channel_level", column, number="{:.4g}")
        yield Quantity(f"the change of its {name}", "channel_rate", column, _PER, "{:+.3g}", per)
