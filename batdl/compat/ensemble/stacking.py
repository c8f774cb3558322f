"""The stacking weights and the interval that those ensembles learned, with today's methods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.models.ensemble.combination import out_of_domain_share, weighted_mean
from batdl.uncertainty.calibration import NORMAL_BOUND


@dataclass(frozen=True, eq=False)
class Stack:
    """In place of a `Combination`.

    Attributes:
        shift: The standard deviation of a new batch's shared error.
        error, growth: The error's scale is error × (life / median life)^growth.
        span: The least, median and greatest log life.
        narrowing: Today's `replicate_factor`.
    """

    weights: np.ndarray
    shift: float
    span: np.ndarray
    error: float
    growth: float
    bound: float
    narrowing: float = 1.0

    def log_life(self, by_member: np.ndarray, novelty: np.ndarray) -> np.ndarray:
        return weighted_mean(self.weights, by_member, novelty)

    def half_width(
        self,
        by_member: np.ndarray,
        novelty: np.ndarray,
        new_batch: np.ndarray | bool = False,
        replicate: np.ndarray | bool = False,
    ) -> np.ndarray:
        log_life = np.clip(self.log_life(by_member, novelty), self.span[0], self.span[2])
        usual = self.error * np.exp(self.growth * (log_life - self.span[1]))
        scale = np.hypot(usual * np.maximum(novelty, 1), by_member.std(axis=1))
        unfamiliar = np.maximum(out_of_domain_share(novelty), new_batch)
        bound = self.bound * self.narrowing ** (replicate * (1 - unfamiliar))
        half_width = np.hypot(bound * scale, NORMAL_BOUND * self.shift * unfamiliar)
        return np.asarray(np.clip(half_width, 0.02, np.log(4)))
