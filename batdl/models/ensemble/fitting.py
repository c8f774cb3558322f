"""Fitting the members, and learning their stacking weights and the interval out of fold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from batdl.errors import BatdlError
from batdl.models.base import State
from batdl.models.ensemble.censoring import complete
from batdl.models.ensemble.encoding import Blocks
from batdl.models.ensemble.held_out import batch_shifts, fit_members
from batdl.models.ensemble.member import Member
from batdl.models.ensemble.stacking import Stack
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.uncertainty.calibration import assign_folds, conformal_bound, replicate_groups

_MOST_REPLICATES = 4  # they err alike, so more of them weigh no more in the stacking
_REPLICATE_FOLDS = 4
_FEWEST_REPLICATES = 15
_LEAST_NARROWING = 0.2


@dataclass(frozen=True, eq=False)
class StackFit:
    """What fitting gives.

    Attributes:
        log_life, weights: Each cell's label and its weight; see `censoring.complete`.
        by_member: The (cells, members) log lives, each made while the cell's fold was held out.
        scored: The cells whose errors are known.
    """

    members: dict[str, State]
    stack: Stack
    log_life: np.ndarray
    weights: np.ndarray
    fold: np.ndarray
    by_member: np.ndarray
    scored: np.ndarray


def fit_stack(
    members: Mapping[str, Member],
    train: Sequence[Example],
    blocks: Blocks,
    novelty: np.ndarray,
    folds: int,
    context: Context,
) -> StackFit:
    members = {
        name: each
        for name, each in members.items()
        if not each.requires or set(each.requires) & set(blocks)
    }
    if not any(each.priors[0] for each in members.values()):
        raise BatdlError("No member can read these cells. Empty a member's list `requires`.")
    finished = np.array([each.fade.life is not None for each in train])
    known = np.log([each.fade.life or each.fade.last_cycle for each in train])
    priors = np.array([each.priors for each in members.values()]).T
    priors[1] = priors[1] if priors[1].any() else priors[0]
    # The member most trusted far from the data fills in lives and tries out whole batches.
    plain = list(members.values())[int(np.argmax(priors[1]))]
    quiet = replace(context, progress=None)
    log_life, weights = complete(plain, blocks, known, finished, quiet.stage("censored"))
    batch = np.array([each.cell.batch for each in train])
    shifts = batch_shifts(plain, blocks, log_life, weights, batch, quiet.stage("batches"))

    fold = assign_folds(train, folds, context.seed)
    fits, by_member = fit_members(members, blocks, log_life, weights, fold, context)
    # A censored cell shows an error only if it has outlived its forecast.
    scored = finished | (known > np.median(by_member, axis=1))
    groups = replicate_groups(train)
    counts = np.minimum(_MOST_REPLICATES / np.bincount(groups, scored)[groups[scored]], 1)
    stack = Stack.of(by_member[scored], log_life[scored], novelty[scored], priors, shifts, counts)

    # Those folds hold whole protocols out. One member shows how much a replicate in training helps.
    replicates = finished & (np.bincount(groups, finished)[groups] > 1)
    if replicates.sum() >= _FEWEST_REPLICATES:
        column = int(np.argmax(priors[0]))
        mixed = np.random.default_rng(context.seed).permutation(len(train)) % _REPLICATE_FOLDS
        member = {"replicates": list(members.values())[column]}
        _, beside = fit_members(member, blocks, log_life, weights, mixed, quiet)
        errors = (beside[:, 0] - log_life) / stack.scale(by_member, np.ones(len(train)))
        share = conformal_bound(errors[replicates]) / max(stack.bound, 1e-9)
        stack = replace(stack, narrowing=float(np.clip(share, _LEAST_NARROWING, 1)))
    return StackFit(fits, stack, log_life, weights, fold, by_member, scored)
