"""Sorting runs into models and campaigns, and finding where they are not like for like."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.errors import BatdlError
from batdl.evaluation.bootstrap import Estimate, difference, estimate
from batdl.run.benchmark.scores import TERMS, Score, scores_of
from batdl.run.config import key_of
from batdl.run.folder import Run

log = logging.getLogger(__name__)

_NOT_IN_A_NAME = ("model", "experiment", "trainer", "workers", "resume")


@dataclass(frozen=True, eq=False)
class Standing:
    """One model on one campaign.

    Attributes:
        best: The campaign's model with the least error, on the cells that all its models forecast.
        gap: This model's error less the best's. None for the best, or with no cell in common.
        unlike: How this run and the best's are not like for like.
    """

    model: str
    campaign: str
    score: Score
    error: Estimate
    best: str
    gap: Estimate | None
    unlike: Sequence[str]


def standings(runs: Sequence[Run], metric: str = "life_mape") -> list[Standing]:
    """A campaign is one set of one data set, under one split, window and threshold."""
    campaigns: dict[tuple[object, ...], list[Score]] = {}
    for run in runs:
        for score in _scores(run):
            # The hash stands for the data's own keys: a store may have been moved.
            terms = sorted(item for item in score.terms.items() if item[0] != "data.path")
            campaigns.setdefault((*terms, score.facts["data_sha256"], score.set), []).append(score)
    common = set.intersection(*(set(run.facts["overrides"]) for run in runs))
    firsts = [scores[0] for scores in campaigns.values()]
    names = _numbered([_campaign_name(score, firsts) for score in firsts])
    found: list[Standing] = []
    for name, scores in zip(names, campaigns.values(), strict=True):
        models = _numbered([_model_name(score, common) for score in scores])
        found += _ranked(name, dict(zip(models, scores, strict=True)), metric)
    return found


def differing_terms(scores: Sequence[Score]) -> list[str]:
    """The keys in which runs on one data set were given different tasks."""
    keys = dict.fromkeys(key for score in scores for key in score.terms)
    # A key that one kind of split lacks says no more than the split's name.
    values = {key: {each.terms[key] for each in scores if key in each.terms} for key in keys}
    return [key for key in keys if len(values[key]) > 1]


def _scores(run: Run) -> list[Score]:
    try:
        return list(scores_of(run).values())
    except BatdlError as error:
        log.warning("%s It is left out of the table of models by campaigns.", error)
        return []


def _ranked(campaign: str, scores: dict[str, Score], metric: str) -> Iterator[Standing]:
    protocols = {cell: name for each in scores.values() for cell, name in each.protocols.items()}
    shared = set.intersection(*(score.lives.cells for score in scores.values()))

    def error_on_shared(model: str) -> float:
        lives = scores[model].lives
        return estimate(lives.only(shared) if shared else lives, protocols, metric).value

    best = min(scores, key=error_on_shared)
    for model, score in scores.items():
        rival = scores[best]
        gap = None if model == best else difference(score.lives, rival.lives, protocols, metric)
        error = estimate(score.lives, protocols, metric)
        yield Standing(model, campaign, score, error, best, gap, list(_unlike(score, rival, best)))


def _unlike(score: Score, best: Score, name: str) -> Iterator[str]:
    ours, theirs = score.lives, best.lives
    if any(best.folds.get(key, fold) != fold for key, fold in score.folds.items()):
        yield f"its folds are not those of {name}"
    repeats = [len(np.unique(lives.repeat)) for lives in (ours, theirs)]
    if repeats[0] != repeats[1]:
        yield f"it has repeats={repeats[0]}, and {name} has {repeats[1]}"
    if ours.cells != theirs.cells:
        yield (
            f"it was scored on {len(ours.cells)} cells and {name} on {len(theirs.cells)}, of which "
            f"{len(ours.cells & theirs.cells)} are shared"
        )
    observed = dict(zip(theirs.cell_id, theirs.observed, strict=True))
    pairs = zip(ours.cell_id, ours.observed, strict=True)
    if other := {cell for cell, life in pairs if not np.isclose(observed.get(cell, life), life)}:
        yield f"it and {name} differ in the observed life of {len(other)} of their cells"
    whole = [bool(each.facts.get("whole_records")) for each in (score, best)]
    if whole[0] != whole[1]:
        yield f"only {'it' if whole[0] else name} was given the test cells' whole records"


def _campaign_name(score: Score, campaigns: Sequence[Score]) -> str:
    data = score.terms["data"]
    keys = differing_terms([each for each in campaigns if each.terms["data"] == data])
    words = [
        data,
        *["(simulated)"] * score.facts["simulated"],
        *[score.set] * (score.set != "test"),
    ]
    return " ".join([*words, *(f"{key}={score.terms[key]}" for key in keys if key in score.terms)])


def _model_name(score: Score, common: set[str]) -> str:
    """With the overrides that not every run has, and that are neither terms nor hardware."""
    own = [
        word
        for word in score.facts["overrides"]
        if word not in common
        and key_of(word) not in _NOT_IN_A_NAME
        and key_of(word).partition(".")[0] not in (*TERMS, "ages", "logger")
    ]
    return " ".join([score.facts["choices"]["model"], *own])


def _numbered(names: Sequence[str]) -> list[str]:
    """A name that comes again gains (2), (3) and so on."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered
