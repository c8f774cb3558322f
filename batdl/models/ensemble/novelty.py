"""How far a cell is from the training cells, and in what."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from batdl.features.trends import Signs
from batdl.models.ensemble.encoding import Encoder, take
from batdl.models.ensemble.member import grouped

_NEIGHBOURS = 3
_MOST_REFERENCES = 400
_LIMITS = (1.6, 2.5)  # the warning starts where 5% of the training cells lie, but within these

_ASPECTS = {
    "curve_pace": "the rate at which its discharge curve changes",
    "first_capacity+rise+fade+fade_bend": "the course of its capacity",
    "shape": "the shape of its discharge curve",
    "shape_contrast": "the detail of its discharge curve",
    "curve_bend": "the way that the change of its discharge curve speeds up or slows",
}
_RANGES = {  # sign: its name, and how to write a value
    "first_capacity": ("its first capacity", "{:.1%} of nominal"),
    "rise": ("its early rise in capacity", "{:.2%} of nominal"),
    "plateau": ("its discharge voltage", "{:.3f} V"),
}


class Novelty:
    """Novelty is the distance to the nearest training cells, where one is typical of their own.

    It is also raised by a sign that lies outside the training cells' range.

    Attributes:
        own: Each training cell's novelty among the cells that are not its kin.
        limit: The novelty above which a cell is out of domain.
    """

    def __init__(self, encoder: Encoder, training: Signs, kin: np.ndarray) -> None:
        self._encoder = encoder
        kept = np.unique(np.linspace(0, len(kin) - 1, _MOST_REFERENCES).round().astype(int))
        self._references = take(training, kept)
        distances = self._distances(training, self._references)
        distances[kin[:, None] == kin[kept]] = np.inf
        self._neighbours = int(np.clip(np.isfinite(distances).sum(axis=1).min(), 1, _NEIGHBOURS))
        own = self._nearest(distances, self._neighbours)
        self._unit = max(float(np.median(own)), 1e-6)
        self.own = own / self._unit
        self.limit = float(np.clip(np.quantile(self.own, 0.95), *_LIMITS))

    def of(self, signs: Signs) -> np.ndarray:
        """(cells,) novelty."""
        distance = self._nearest(self._distances(signs, self._references), self._neighbours)
        beyond = np.max([self._beyond(signs, name) for name in _RANGES if name in signs], axis=0)
        return np.maximum(distance / self._unit, beyond)

    def resembles(self, signs: Signs, others: Signs) -> np.ndarray:
        """Whether each cell is as close to one of the others as a cell in domain would be."""
        close = self._distances(signs, others) / self._unit <= self.limit
        for name in set(_RANGES) & set(signs):
            close &= cdist(signs[name], others[name]) <= 3 * self._encoder.signs.spread[name]
        return np.asarray(close.any(axis=1))

    def reason(self, signs: Signs) -> str:
        """In words, what is unusual about the one cell that has these signs."""
        known, reasons = self._encoder.signs, []
        for name, (words, form) in _RANGES.items():
            if name in signs and self._beyond(signs, name).item() > self.limit:
                value = signs[name].item()
                above = value > known.high[name].item()
                edge = (known.high if above else known.low)[name].item()
                reasons.append(
                    f"{words} is {form.format(value)}, and no training cell's is "
                    f"{'above' if above else 'below'} {form.format(edge)}"
                )
        if reasons:
            return "; ".join(reasons)
        mine, theirs = self._aspects(signs), self._aspects(self._references)
        squares = {name: cdist(mine[name], theirs[name], "sqeuclidean")[0] for name in mine}
        nearest = np.argsort(np.sum(list(squares.values()), axis=0))[: self._neighbours]
        most = max(squares, key=lambda name: squares[name][nearest].sum())
        return (
            f"it is {self.of(signs).item():.1f} times as far from the training cells as they are "
            f"from one another, mostly in {most}"
        )

    def _beyond(self, signs: Signs, name: str) -> np.ndarray:
        excess = np.abs(self._encoder.signs.excess(name, signs[name]))[:, 0]
        return np.where(excess > 0, 1 + excess / 2, 0.0)

    def _aspects(self, signs: Signs) -> dict[str, np.ndarray]:
        blocks = self._encoder.plain(signs)
        return {words: x for group, words in _ASPECTS.items() for x in grouped(blocks, [group])}

    def _distances(self, first: Signs, second: Signs) -> np.ndarray:
        return np.asarray(
            cdist(*(np.hstack(list(self._aspects(each).values())) for each in (first, second)))
        )

    @staticmethod
    def _nearest(distances: np.ndarray, count: int) -> np.ndarray:
        return np.asarray(np.partition(distances, count - 1, axis=1)[:, :count].mean(axis=1))
