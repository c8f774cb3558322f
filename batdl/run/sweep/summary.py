"""What a study leaves: the best config, a table of the trials, two plots and a page."""

from __future__ import annotations

import logging
import shlex
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna
from omegaconf import OmegaConf
from optuna.trial import FrozenTrial, TrialState

from batdl.atomic import atomic, write_text
from batdl.console import print_table
from batdl.errors import BatdlError
from batdl.plots import Bars, Lines, Table
from batdl.report.page import Page, write_page
from batdl.report.pictures import picture
from batdl.run.config import Setup
from batdl.run.plugins import config_folders, python_path_for
from batdl.run.sweep.plan import Plan

log = logging.getLogger(__name__)


def summarise_study(plan: Plan) -> None:
    """Write the study's files as it stands, and print its best trials."""
    study, folder = plan.open().study, plan.folder
    trials = study.trials
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    if not complete:
        errors = [trial.user_attrs["error"] for trial in trials if "error" in trial.user_attrs]
        raise BatdlError(f"No trial succeeded. {' '.join(errors[:1])}")
    simulated = study.user_attrs["batdl"]["simulated"]
    best = plan.setup(study.best_params)
    train = f"batdl train --config-dir {shlex.quote(str(folder))} --config-name best"
    train = python_path_for(OmegaConf.to_container(best.config)) + train
    folders = config_folders(plan.config_of(plan.space.overrides({})).hydra.runtime.config_sources)
    write_text(folder / "best.yaml", _config_file(best, train, folders))
    frame = study.trials_dataframe(("number", "state", "value", "params", "duration"))
    frame = frame.assign(simulated=True) if simulated else frame
    write_text(folder / "trials.csv", frame.to_csv(index=False, lineterminator="\n"))

    label = f"Cross-validated {plan.objective}" + " (simulated cells)" * simulated
    plots = {"history": _history(complete, label), "importance": _importance(study, label)}
    for name, plot in plots.items():
        if plot is not None:
            with atomic(folder / f"{name}.png") as scratch:
                scratch.write_bytes(picture(plot))
    ranked = sorted(complete, key=lambda trial: trial.value or 0.0)
    states = [trial.state.name.lower() for trial in trials]
    summary = ", ".join(f"{states.count(state)} {state}" for state in dict.fromkeys(states))
    page = Page(
        title=f"Study {study.study_name}",
        summary=f"Trials: {summary}. No trial scored a test cell. To train the best: {train}",
        simulated=simulated,
        sections={"Trials": [*(plot for plot in plots.values() if plot), _table(ranked, label)]},
        notes={
            "Failed trials": [
                f"{t.number}: {t.user_attrs['error']}" for t in trials if "error" in t.user_attrs
            ]
        },
    )
    write_page(page, folder / "report.html")
    print_table(_table(ranked[:5], label))
    print(f"\nTrials: {summary}\nReport: {folder / 'report.html'}\nTrain the best: {train}")
    if best.choices["split"] in ("protocol_cv", "batch_out") or best.config.repeats > 1:
        log.warning("Only the test cells of the first repeat and fold were kept out of this study.")


def _config_file(setup: Setup, command: str, folders: Sequence[str]) -> str:
    groups = ("data", "split", "model", "intervals", "trainer")
    chosen = [{f"override {group}": setup.choices[group]} for group in groups]
    chosen += [{f"override {group}": "none"} for group in ("logger", "callbacks")]  # given below
    search: dict[Any, Any] = {"hydra": {"searchpath": list(folders)}} if folders else {}
    document = OmegaConf.merge({"defaults": ["train", "_self_", *chosen], **search}, setup.config)
    return f"# The best trial's config. To train it:\n#   {command}\n{OmegaConf.to_yaml(document)}"


def _history(complete: Sequence[FrozenTrial], label: str) -> Lines:
    number, value = np.array([(trial.number, trial.value) for trial in complete], dtype=float).T
    series = {"trial": (number, value), "best so far": (number, np.minimum.accumulate(value))}
    return Lines("History", "Trial", label, series)


def _importance(study: optuna.Study, label: str) -> Bars | None:
    """None until the trials differ enough to tell."""
    if len({trial.value for trial in study.get_trials(states=[TrialState.COMPLETE])}) < 2:
        return None
    with warnings.catch_warnings(action="ignore"):
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.3)
        shares = optuna.importance.get_param_importances(study, evaluator=evaluator)
    names = {key.removeprefix("model."): share for key, share in shares.items()}
    return Bars("Importance", "Share of the effect", names, f"{label}, by PED-ANOVA.")


def _table(trials: Sequence[FrozenTrial], label: str) -> Table:
    keys = list(trials[0].params)
    rows = [
        [str(trial.number), *map(_number, (trial.value, *(trial.params[key] for key in keys)))]
        for trial in trials
    ]
    columns = ["trial", "score", *(key.removeprefix("model.") for key in keys)]
    return Table(f"{label}, best first", columns, rows)


def _number(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
