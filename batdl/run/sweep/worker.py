"""A worker: it takes trials from the study and scores them until the study is complete."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from optuna import TrialPruned
from optuna.trial import Trial, TrialState

from batdl.console import show_log
from batdl.errors import BatdlError
from batdl.evaluation.results import summarise
from batdl.evaluation.splits import inner_folds
from batdl.io.store import digest
from batdl.run.config import build_hardware
from batdl.run.experiment import Experiment
from batdl.run.fitting import Fit
from batdl.run.parallel import Report
from batdl.run.sweep.plan import Plan
from batdl.run.sweep.study import working_on
from batdl.run.tracking import Group, log_scores

log = logging.getLogger(__name__)

_NO_EFFECT_ON_SCORES = ("trainer", "workers", "resume", "logger")


class UnknownObjectiveError(BatdlError):
    """No trial could succeed, so the study stops."""


def work(plan: Plan, progress: Report | None = None) -> None:
    """Score trials by cross-validation inside the training cells of the split's first fold."""
    base = Experiment(plan.setup({}))
    config = base.setup.config
    outer = base.folds(0)[0]
    fits = [
        Fit(repeat, index, fold)
        for repeat in range(config.repeats)
        for index, fold in enumerate(inner_folds(outer, config.seed + repeat, plan.folds))
    ]
    shared = plan.open()
    shared.require(_terms(plan, base))
    propose = partial(plan.space.propose, plan.sampler, config.seed)
    while trial := shared.next_trial(plan.space, plan.n_trials, propose):
        value, state = None, TrialState.FAIL
        try:
            with working_on(trial):
                experiment = Experiment(plan.setup(trial.params), [*outer.train, *outer.val])
                value, state = _score(experiment, fits, plan.objective, trial), TrialState.COMPLETE
            result = f"{plan.objective} {value:.4g}"
        except TrialPruned:
            state, result = TrialState.PRUNED, "pruned"
        except UnknownObjectiveError:
            raise
        except Exception as error:  # one point's failure must not end the study
            trial.set_user_attr(
                "error", f"{error}" if isinstance(error, BatdlError) else repr(error)
            )
            result = f"failed ({trial.user_attrs['error']})"
        if value is not None:
            _log_trial(experiment.setup.config, plan, trial, value)
        shared.study.tell(trial, value, state)
        log.info("Trial %d: %s with %s", trial.number, result, _describe(trial.params))
        if progress is not None:
            progress(min((trial.number + 1) / plan.n_trials, 1.0))


def hydra_job(plan: Plan, config: DictConfig) -> None:
    """`work`, as the task of a Hydra launcher's process."""
    show_log()
    work(plan)


def _log_trial(config: DictConfig, plan: Plan, trial: Trial, value: float) -> None:
    name, scores = f"trial{trial.number}", {f"cv/{plan.objective}": value}
    if "tensorboard" in config.logger:
        from batdl.report.board import write_hyperparameters  # imports PyTorch

        write_hyperparameters(plan.folder / "tensorboard" / name, trial.params, scores)
    log_scores(config, plan.folder, name, scores)


def _describe(point: dict[str, Any]) -> str:
    return " ".join(f"{k}={v:.3g}" if type(v) is float else f"{k}={v}" for k, v in point.items())


def _score(experiment: Experiment, fits: Sequence[Fit], objective: str, trial: Trial) -> float:
    scores = []
    for step, fit in enumerate(fits):
        records = [r for r in experiment.run_fit(fit).records if r.set.partition("@")[0] == "cv"]
        scores.append(_objective(summarise(records, experiment.model), objective))
        with warnings.catch_warnings(action="ignore"):  # a trial taken over reports steps again
            trial.report(float(np.mean(scores)), step)
        if step + 1 < len(fits) and trial.should_prune():
            raise TrialPruned
    return float(np.mean(scores))


def _objective(sets: Mapping[str, Mapping[str, float]], objective: str) -> float:
    """The mean over a fold's sets, of which there is one for each of `ages`."""
    scored = [metrics for metrics in sets.values() if metrics.get("n_cells")]
    if not scored:
        raise BatdlError("A fold has no cell that reached end of life. Use fewer folds.")
    if not (values := [metrics[objective] for metrics in scored if objective in metrics]):
        raise UnknownObjectiveError(
            f"There is no metric {objective}. Set hydra.sweeper.objective to one of: "
            f"{', '.join(name for name in scored[0] if name != 'n_cells')}."
        )
    if not math.isfinite(value := float(np.mean(values))):
        raise BatdlError(f"{objective} is {value}.")
    return value


def _terms(plan: Plan, base: Experiment) -> dict[str, Any]:
    config: Any = OmegaConf.to_container(base.setup.config)
    return {
        "config": {
            k: v for k, v in config.items() if k not in (*_NO_EFFECT_ON_SCORES, "data", "callbacks")
        },
        "data": digest(base.all_cells),
        "simulated": any(cell.simulated for cell in base.all_cells),
        "objective": plan.objective,
        "number of folds": plan.folds,
        "search space": plan.space.describe(),
        # As lists, which must match whole, and None where a study of an earlier release has none.
        "list of callbacks": _items(Group.of(base.setup.config, "callbacks", None).nodes),
        "list of Trainer arguments": _items(build_hardware(base.setup.config).options),
    }


def _items(settings: Mapping[str, Any]) -> list[Any] | None:
    return [[key, settings[key]] for key in sorted(settings)] or None
