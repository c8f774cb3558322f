"""Fitting the members, and calibrating the interval on their errors out of fold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from batdl.cell import CAPACITY, Channel
from batdl.errors import BatdlError
from batdl.estimators.cross_validation import cross_fit
from batdl.estimators.member import Member
from batdl.features.blocks import Blocks
from batdl.models.campaign_transformer.context import ContextCells
from batdl.models.campaign_transformer.network import PRETRAINED, Network
from batdl.models.censoring import LEAST_WEIGHT, label_weights, log_lives
from batdl.models.ensemble.combination import Combination
from batdl.preprocess.labels import Example
from batdl.preprocess.rests import settled
from batdl.serial import State
from batdl.training.context import Context
from batdl.uncertainty.calibration import assign_folds, replicate_groups

_CERTAIN = 0.5  # a limit: a label of this weight is as sure as replicates are alike
_REPLICATE_FOLDS = 4  # a limit on time
_FEWEST_REPLICATES = 15  # a limit: fewer cells do not show how much a replicate helps


@dataclass(frozen=True, eq=False)
class EnsembleFit:
    """What fitting gives.

    Attributes:
        log_life, weights: Each cell's label and its weight; see `models.censoring`.
        by_member: The (cells, members) log lives, each made while the cell's fold was held out.
        scored: The cells whose errors are known.
    """

    members: dict[str, State]
    combination: Combination
    log_life: np.ndarray
    weights: np.ndarray
    fold: np.ndarray
    by_member: np.ndarray
    scored: np.ndarray


def fit_members(
    members: Mapping[str, Member],
    train: Sequence[Example],
    blocks: Blocks,
    novelty: np.ndarray,
    eol_fraction: float,
    folds: int,
    context: Context,
) -> EnsembleFit:
    """Fit those members that suit these blocks."""
    members = {name: each for name, each in members.items() if each.suits(blocks)}
    member_weights = _normalised_weights(list(members.values()))
    main = list(members.values())[int(np.argmax(member_weights[0]))]
    quiet = replace(context, progress=None)
    log_age = np.log([each.fade.last_cycle for each in train])
    log_life, weights = _labels(train, eol_fraction)
    if (uncertain := weights < _CERTAIN).any():
        # However vague its label, a cell that has outlived its forecast proves that one too short.
        (state,) = main.fit(blocks, log_life, weights[None], quiet.stage("censored"))
        proves = uncertain & (log_age > main.predict(state, blocks))
        log_life[proves], weights[proves] = log_age[proves], 1.0

    fold = assign_folds(train, folds, context.seed)
    fits, by_member = {}, np.empty((len(train), len(members)))
    for column, (name, member) in enumerate(members.items()):
        stage = context.stage(name, column, len(members))
        fits[name], by_member[:, column] = cross_fit(member, blocks, log_life, weights, fold, stage)

    # A censored cell shows an error only if it has outlived its forecast.
    finished = np.array([each.fade.life is not None for each in train])
    outlived = log_age > np.median(by_member, axis=1)
    scored = finished | (outlived & (weights > 0))
    combination = Combination.of(
        member_weights, by_member[scored], novelty[scored], log_life[scored]
    )

    # Those folds hold whole protocols out. One member shows how much a replicate in training helps.
    groups = replicate_groups(train)
    replicated = finished & (np.bincount(groups, finished)[groups] > 1)
    if replicated.sum() >= _FEWEST_REPLICATES:
        mixed = np.random.default_rng(context.seed).permutation(len(train)) % _REPLICATE_FOLDS
        _, beside = cross_fit(main, blocks, log_life, weights, mixed, quiet.stage("replicates"))
        in_domain = np.zeros(len(train))
        scaled = (beside - log_life) / combination.scale(by_member, in_domain)
        combination = combination.for_replicates(scaled[replicated])
    return EnsembleFit(fits, combination, log_life, weights, fold, by_member, scored)


def _normalised_weights(members: Sequence[Member]) -> np.ndarray:
    """(2, members). Where no member has a weight out of domain, those in domain serve."""
    inside, outside = np.reshape([each.priors for each in members], (-1, 2)).T
    if not inside.any():
        raise BatdlError("No member can read these cells. Empty a member's list `requires`.")
    weights = np.array([inside, outside if outside.any() else inside])
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _labels(train: Sequence[Example], eol_fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log life, and its weight."""
    if all(each.fade.life is not None for each in train):
        return np.log([each.life for each in train]), np.ones(len(train))
    whole = []
    for each in train:
        capacity = Channel(each.fade.cycle, each.fade.capacity_Ah)
        whole.append(Example(settled(replace(each.cell, channels={CAPACITY: capacity})), each.fade))
    context = ContextCells(whole, eol_fraction)
    log_life, deviation = log_lives(whole, Network.named(PRETRAINED), context, eol_fraction)
    weights = label_weights(deviation)
    return log_life, weights * (weights >= LEAST_WEIGHT)
