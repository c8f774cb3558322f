"""Liu's power law, Q(k) = Q₀ (1 − a kᵇ), which is a straight line in logarithms.

A law is the pair (level, exponent): log10(1 − Q/Q₀) = level + exponent · log10(k / pivot).
With a pivot of one cycle, the level is the paper's log10(a).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.features.delta_q import FIRST_CYCLE

if TYPE_CHECKING:
    from batdl.preprocess.labels import Example, Fade

SAMPLES = 100


def initial_capacity(cell: Cell, eol_fraction: float) -> float:
    """Q₀ in Ah: that of cycle 2, or the early peak if the cell starts below end of life."""
    first = float(cell[CAPACITY].at(FIRST_CYCLE))
    return first if first > eol_fraction * cell.nominal_Ah else float(cell[CAPACITY].values.max())


def log_fade_at_end(cell: Cell, eol_fraction: float) -> float:
    """log10(1 − Q_EoL / Q₀)."""
    threshold = eol_fraction * cell.nominal_Ah
    return float(np.log10(1 - threshold / initial_capacity(cell, eol_fraction)))


def sample_fade(fade: Fade) -> tuple[np.ndarray, np.ndarray]:
    """(cycle, capacity in Ah) at 100 even steps to end of life, so that all cells weigh alike."""
    assert fade.life is not None
    cycle = np.linspace(max(fade.cycle[0], FIRST_CYCLE), fade.life, SAMPLES)
    return cycle, np.interp(cycle, fade.cycle, fade.capacity_Ah)


@dataclass(frozen=True, eq=False)
class LogFades:
    """What eq. 2 fits, with cycles in units of the pivot.

    Attributes:
        log_cycle, log_fade: (cells, 100).
        weight: (cells, 100), summing to one for each cell. It is zero where capacity is not below
            Q₀, since the fade has no logarithm there.
        log_life, log_end_fade: (cells,), the end-of-life point.
    """

    log_cycle: np.ndarray
    log_fade: np.ndarray
    weight: np.ndarray
    log_life: np.ndarray
    log_end_fade: np.ndarray

    @classmethod
    def of(cls, examples: Sequence[Example], eol_fraction: float, pivot: float) -> LogFades:
        cycle, capacity = np.stack([sample_fade(each.fade) for each in examples], axis=1)
        initial = np.array([initial_capacity(each.cell, eol_fraction) for each in examples])
        fade = 1 - capacity / initial[:, None]
        faded = fade > 1e-6
        return cls(
            log_cycle=np.log10(cycle / pivot),
            log_fade=np.log10(np.where(faded, fade, 1.0)),
            weight=faded / np.maximum(faded.sum(axis=1, keepdims=True), 1),
            log_life=np.log10(cycle[:, -1] / pivot),
            log_end_fade=np.array([log_fade_at_end(each.cell, eol_fraction) for each in examples]),
        )

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """M and v, such that a term of eq. 2 is ½ pᵀMp − vᵀp + a constant for a cell's law p.

        Returns:
            (2, cells, 2, 2) and (2, cells, 2): the trajectory term, then the end-of-life term.
        """
        along = np.stack([np.ones_like(self.log_cycle), self.log_cycle], axis=-1)
        end = np.stack([np.ones_like(self.log_life), self.log_life], axis=-1)
        weighted = along * self.weight[..., None]
        matrices = np.einsum("nma,nmb->nab", weighted, along), np.einsum("na,nb->nab", end, end)
        vectors = np.einsum("nma,nm->na", weighted, self.log_fade), end * self.log_end_fade[:, None]
        return np.stack(matrices), np.stack(vectors)

    def own_laws(self, trajectory_weight: float = 0.75) -> np.ndarray:
        """(cells, 2): the law that fits each cell's own curve best (eq. 3)."""
        mix = [trajectory_weight, 1 - trajectory_weight]
        matrix, vector = (np.tensordot(mix, terms, 1) for terms in self.normal_equations())
        return np.einsum("nab,nb->na", np.linalg.pinv(matrix), vector)
