"""How wide the corrected forecast's distribution is, beside the network's own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.models.remaining_life.correction import evidence, near_age
from batdl.models.remaining_life.rows import Rows
from batdl.uncertainty.calibration import LEVEL

NEW_BATCH_ERROR = 0.2
"""The standard deviation, in log life left, of an error that a new batch shares. It was chosen by
the coverage on `data=severson split=batch_out`."""

_FEW_GROUPS = 14  # a prior: with so few, the interval is made to hold 95% of the errors seen


def log_life_left(log_life_ratio: np.ndarray) -> np.ndarray:
    """log(life left / age), from log(life / age)."""
    return np.log(np.expm1(np.maximum(log_life_ratio, 1e-4)))


@dataclass(frozen=True, eq=False)
class Spread:
    """At each of `ages`, the factor on the width of the network's distribution."""

    ages: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, rows: Rows, held_out: np.ndarray, ages: np.ndarray, groups: np.ndarray) -> Spread:
        """The factors that hold 90% of the finished cells' errors out of fold (split conformal).

        Replicates err alike, so with few protocols it holds more. Where most cells are still
        running, those errors are of the shortest lives alone, and the factor stays near one.
        """
        ended = rows[rows.finished]
        missed = log_life_left(held_out[rows.finished]) - log_life_left(ended.log_life_ratio)
        sizes = np.abs(missed) / ended.features["network_spread"][:, 0]
        level = LEVEL + (1 - LEVEL) / (1 + (len(set(groups[ended.cell])) / _FEW_GROUPS) ** 2)
        factors = [
            np.quantile(sizes, level, weights=near_age(ended, age) + 1e-12, method="inverted_cdf")
            for age in ages
        ]
        return cls(ages, np.maximum(factors, 0.01) ** evidence(rows, ages))

    def at(self, age: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(np.log(age), np.log(self.ages), self.factors))
