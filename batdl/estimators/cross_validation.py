"""Fitting a regressor to all cells and, for its errors, without each fold."""

from __future__ import annotations

import numpy as np

from batdl.estimators.member import Member
from batdl.features.arrays import take
from batdl.features.blocks import Blocks
from batdl.serial import State
from batdl.training.context import Context


def cross_fit(
    member: Member,
    blocks: Blocks,
    log_life: np.ndarray,
    weights: np.ndarray,
    fold: np.ndarray,
    context: Context,
) -> tuple[State, np.ndarray]:
    """The fit to all cells, and each cell's log life as forecast by the fit without its fold."""
    held_out = fold == np.arange(fold.max() + 1)[:, None]
    whole, *parts = member.fit(blocks, log_life, np.vstack([weights, weights * ~held_out]), context)
    out_of_fold = np.empty(len(fold))
    for rows, state in zip(held_out, parts, strict=True):
        out_of_fold[rows] = member.predict(state, take(blocks, rows))
    context.report(1.0)
    return whole, out_of_fold
