"""Cells that have not reached end of life, as lower bounds (the Buckley-James method)."""

from __future__ import annotations

import numpy as np

from batdl.models.ensemble.encoding import Blocks
from batdl.models.ensemble.member import Member
from batdl.training.context import Context

_ROUNDS = 6
_LEAST_SCATTER = 0.08  # of log life: few finished cells are fitted too well to tell it
_LEAST_WEIGHT = 0.02


def beyond(mean: np.ndarray, scatter: float, bound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a normal known to exceed a bound, and the share of variance that this removes."""
    from scipy.special import erfcx

    z = (bound - mean) / scatter
    hazard = np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))
    return mean + scatter * hazard, np.clip(hazard * (hazard - z), 0, 1)


def complete(
    member: Member, blocks: Blocks, log_known: np.ndarray, finished: np.ndarray, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """A log life and a weight for every cell, given its life or the cycle that it outlived.

    A censored cell gets the life that the member expects of it, knowing that it lasted so long.
    It weighs as much as that knowledge tells: next to nothing if it was stopped early, as much
    as a finished cell if it outlived its forecast. A weight of zero leaves it out.
    """
    log_life, weights = log_known, finished.astype(float)
    for index in range(0 if finished.all() else _ROUNDS):
        (state,) = member.fit(blocks, log_life, weights[None], context.stage(f"round{index}"))
        mean = member.predict(state, blocks)
        scatter = max(float(np.sqrt(np.mean((mean - log_known)[finished] ** 2))), _LEAST_SCATTER)
        expected, told = beyond(mean, scatter, log_known)
        log_life = np.where(finished, log_known, expected)
        weights = np.where(finished, 1.0, told * (told >= _LEAST_WEIGHT))
    return log_life, weights
