"""The base of a regressor of log life on blocks of inputs, such as a member of the ensemble."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.errors import BatdlError
from batdl.features.blocks import Blocks, known_blocks
from batdl.serial import State
from batdl.training.context import Context

_LEAST_SPREAD = 0.05  # a limit: of log life, for cells whose lives are all but equal
_MOST_RATIO = 8.0  # a limit: of a forecast to the typical life, where a power's inverse is cut off


@dataclass(frozen=True, kw_only=True)
class Member(ABC):
    """A regressor of log life. It holds settings only: what it learns is returned as a state.

    Attributes:
        prior_weight, prior_weight_out_of_domain: Its weight in the ensemble's mean, for cells like
            the training cells and for cells unlike them.
        power: The λ of a Box-Cox transform of life, (life^λ - 1) / λ, which is what the member
            fits. Zero is the logarithm. A negative λ suits scatter that grows faster than life.
        requires: Blocks, if any, of which the cells must have one for the member to be used.
        unless: Blocks of which the cells must have none.
        near, far: Other names of the two weights, which win where they are given.
    """

    prior_weight: float = 1.0
    prior_weight_out_of_domain: float = 0.0
    power: float = 0.0
    requires: Sequence[str] = ()
    unless: Sequence[str] = ()
    near: float | None = None
    far: float | None = None

    @property
    def priors(self) -> tuple[float, float]:
        """The weights in and out of domain."""
        priors = (
            self.prior_weight if self.near is None else self.near,
            self.prior_weight_out_of_domain if self.far is None else self.far,
        )
        if not all(isinstance(each, int | float) and each >= 0 for each in priors):
            raise BatdlError("A member's prior weights must be numbers of zero or more.")
        return float(priors[0]), float(priors[1])

    @property
    def blocks_read(self) -> Sequence[str]:
        """The blocks, or groups of blocks, that it is given. By default, all."""
        return list(known_blocks())

    def suits(self, blocks: Blocks) -> bool:
        """Whether it is used on cells that have these blocks."""
        has_required = not self.requires or any(name in blocks for name in self.requires)
        return has_required and not any(name in blocks for name in self.unless)

    @abstractmethod
    def _fit(
        self, blocks: Blocks, target: np.ndarray, weights: np.ndarray, context: Context
    ) -> list[State]:
        """One state for each row of weights, for a standardised target."""

    @abstractmethod
    def _predict(self, state: State, blocks: Blocks) -> np.ndarray:
        """The standardised target."""

    def fit(
        self, blocks: Blocks, log_life: np.ndarray, weights: np.ndarray, context: Context
    ) -> list[State]:
        """Fit once for each row of the (fits, cells) weights. A weight of zero holds a cell out."""
        overall = weights.max(axis=0)
        centre = float(np.average(log_life, weights=overall))
        target = log_life - centre
        if self.power:
            target = np.expm1(self.power * target) / self.power
        scale = max(float(np.cov(target, aweights=overall, ddof=0)) ** 0.5, _LEAST_SPREAD)
        fits = self._fit(blocks, target / scale, weights, context)
        return [{"centre": centre, "scale": scale, "fit": each} for each in fits]

    def predict(self, state: State, blocks: Blocks) -> np.ndarray:
        """(cells,) log life."""
        target = state["scale"] * self._predict(state["fit"], blocks)
        if self.power:
            least = _MOST_RATIO ** -abs(self.power)
            target = np.log(np.maximum(1 + self.power * target, least)) / self.power
        return np.asarray(state["centre"] + target)


def evenly_by_target(rows: np.ndarray, target: np.ndarray, most: int) -> np.ndarray:
    """At most this many of the rows, evenly from the least target to the greatest."""
    if len(rows) <= most:
        return rows
    ranked = rows[np.argsort(target[rows], kind="stable")]
    return ranked[np.linspace(0, len(rows) - 1, most).round().astype(int)]
