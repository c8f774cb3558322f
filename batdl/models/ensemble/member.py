"""What the ensemble asks of a member."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.errors import BatdlError
from batdl.models.base import State
from batdl.models.ensemble.encoding import CAPACITY_BLOCKS, COVARIATE_BLOCKS, CURVE_BLOCKS, Blocks
from batdl.training.context import Context

_LEAST_SPREAD = 0.05  # of log life
_REACH = 8.0  # times the typical life: where the inverse of a power is cut off


@dataclass(frozen=True, kw_only=True)
class Member(ABC):
    """A regressor of log life. It holds settings only: what it learns is returned as a state.

    Attributes:
        prior_weight, prior_weight_out_of_domain: Its stacking weight before any cell is seen, for
            cells like the training cells and for cells unlike them. Errors out of fold then move
            the weights. Zero keeps the member out.
        requires: Blocks, if any, of which the cells must have one for the member to be used.
        near, far: Former names of those two, which win where they are given.
        power: The member fits life to this power; zero is the logarithm. A negative power suits
            scatter that grows faster than life does.
    """

    prior_weight: float = 1.0
    prior_weight_out_of_domain: float = 0.0
    power: float = 0.0
    requires: Sequence[str] = ()
    near: float | None = None
    far: float | None = None

    @property
    def priors(self) -> tuple[float, float]:
        """The prior weights in and out of domain."""
        priors = (
            self.prior_weight if self.near is None else self.near,
            self.prior_weight_out_of_domain if self.far is None else self.far,
        )
        if not all(isinstance(each, int | float) and each >= 0 for each in priors):
            raise BatdlError("A member's prior weights must be numbers of zero or more.")
        return float(priors[0]), float(priors[1])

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
        centre = float(log_life.mean())
        target = log_life - centre
        if self.power:
            target = np.expm1(self.power * target) / self.power
        scale = max(float(target.std()), _LEAST_SPREAD)
        fits = self._fit(blocks, target / scale, weights, context)
        return [{"centre": centre, "scale": scale, "fit": each} for each in fits]

    def predict(self, state: State, blocks: Blocks) -> np.ndarray:
        """(cells,) log life."""
        target = state["scale"] * self._predict(state["fit"], blocks)
        if self.power:
            least = _REACH ** -abs(self.power)
            target = np.log(np.maximum(1 + self.power * target, least)) / self.power
        return np.asarray(state["centre"] + target)


def require_blocks(setting: str, groups: Sequence[str]) -> None:
    """Refuse a setting that is not a list of blocks, or of blocks joined by `+`."""
    known = (*CAPACITY_BLOCKS, *CURVE_BLOCKS, *COVARIATE_BLOCKS)
    if isinstance(groups, str) or any(
        name not in known for group in groups for name in str(group).split("+")
    ):
        raise BatdlError(
            f"A member's {setting} must be a list of blocks, not {groups!r}. Choose from: "
            f"{', '.join(known)}."
        )


def require_counts(member: Member, *names: str) -> None:
    for name in names:
        if not isinstance(value := getattr(member, name), int) or value < 1:
            raise BatdlError(f"A member's {name} must be a positive whole number, not {value!r}.")


def grouped(blocks: Blocks, groups: Sequence[str]) -> list[np.ndarray]:
    """Each group's inputs, with a mean squared length of one, leaving out absent blocks."""
    parts = [[blocks[name] for name in group.split("+") if name in blocks] for group in groups]
    return [np.hstack(part) / np.sqrt(len(part)) for part in parts if part]


def columns(blocks: Blocks, names: Sequence[str]) -> np.ndarray:
    """These blocks side by side, each column with unit variance."""
    parts = grouped(blocks, names)
    if not parts:
        raise BatdlError(
            f"A member reads only {', '.join(names)}, and these cells have none of those. "
            f"Add one of {', '.join(CAPACITY_BLOCKS)} to its inputs."
        )
    return np.hstack([part * np.sqrt(part.shape[1]) for part in parts])


def spread_over(rows: np.ndarray, target: np.ndarray, most: int) -> np.ndarray:
    """At most this many of the rows, evenly from the least target to the greatest."""
    if len(rows) <= most:
        return rows
    ranked = rows[np.argsort(target[rows], kind="stable")]
    return ranked[np.linspace(0, len(rows) - 1, most).round().astype(int)]
