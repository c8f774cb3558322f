"""Fitting members with cells held out: fold by fold, and batch by batch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from batdl.models.base import State
from batdl.models.ensemble.encoding import Blocks, take
from batdl.models.ensemble.member import Member
from batdl.training.context import Context

_FEWEST_BATCHES, _MOST_BATCHES = 3, 8  # a fit to a single batch says little of a fit to several
_FEWEST_CELLS = 5  # on either side, for a batch's mean error to say more than noise


def fit_members(
    members: Mapping[str, Member],
    blocks: Blocks,
    log_life: np.ndarray,
    weights: np.ndarray,
    fold: np.ndarray,
    context: Context,
) -> tuple[dict[str, State], np.ndarray]:
    """Each member's fit to all cells, and the (cells, members) log lives out of fold."""
    held_out = [fold == index for index in range(fold.max() + 1)]
    each_fit = np.array([weights, *(weights * ~rows for rows in held_out)])
    fits, by_member = {}, np.empty((len(fold), len(members)))
    for column, (name, member) in enumerate(members.items()):
        stage = context.stage(name, column, len(members))
        fits[name], *in_folds = member.fit(blocks, log_life, each_fit, stage)
        for rows, state in zip(held_out, in_folds, strict=True):
            by_member[rows, column] = member.predict(state, take(blocks, rows))
        stage.report(1.0)
    return fits, by_member


def batch_shifts(
    member: Member,
    blocks: Blocks,
    log_life: np.ndarray,
    weights: np.ndarray,
    batch: np.ndarray,
    context: Context,
) -> np.ndarray:
    """The mean error in log life on each of the largest batches, when fitted to the others."""
    held_out = [
        rows
        for name, _ in Counter(batch).most_common(_MOST_BATCHES)
        if min(weights[rows := batch == name].sum(), weights[~rows].sum()) >= _FEWEST_CELLS
    ]
    if len(held_out) < _FEWEST_BATCHES:
        return np.empty(0)
    states = member.fit(blocks, log_life, weights * ~np.array(held_out), context)
    return np.array(
        [
            np.average(member.predict(state, blocks) - log_life, weights=weights * rows)
            for rows, state in zip(held_out, states, strict=True)
        ]
    )
