"""A whole run, from a setup to a finished folder."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from batdl.compat.runs import overrides_to_check
from batdl.console import show_notes
from batdl.errors import BatdlError
from batdl.run.config import Setup, compose, key_of
from batdl.run.folder import (
    Run,
    begin,
    claim,
    record_data,
    record_device,
    record_fits,
    withdraw,
)
from batdl.run.stored import is_risky, targets, targets_in, vet_config, working_in
from batdl.run.tracking import log_scores

log = logging.getLogger(__name__)

_FREE_ON_RESUME = ("trainer", "workers", "logger")
_FREE_IN_TRAINER = (
    "accelerator",
    "devices",
    "strategy",
    "precision",
    "threads",
    "checkpoint_every_s",
)


def train(
    *overrides: str, out: str | Path | None = None, config_dir: str | Path | None = None
) -> Run:
    """What `batdl train` does, as in `train("model=ensemble", "data=severson").metrics`.

    Args:
        out: The run folder; a new one under `outputs/` by default.
        config_dir: A folder of further configs, as `--config-dir` names.
    """
    if folder := resume_target(overrides):
        return resume(folder, overrides, config_dir=config_dir)
    setup = compose(overrides, config_dir)
    if out is None:
        day, time = datetime.now().strftime("%Y-%m-%d %H-%M-%S.%f").split()
        out = Path("outputs", day, f"{time}-{setup.choices['model']}")
    return start(setup, Path(out))


def start(setup: Setup, folder: Path) -> Run:
    """Run in a new folder."""
    run = Run(folder)
    setup.warn_of_unread()
    with claim(run):
        begin(run, setup)
        try:
            _complete(run, setup)
        except BatdlError:
            withdraw(run)
            raise
    return run


def resume_target(overrides: Sequence[str]) -> Path | None:
    """The folder that a `resume=` override names."""
    names = [word.partition("=")[2] for word in overrides if word.startswith("resume=")]
    return Path(names[-1].strip("'\"")).expanduser() if names and names[-1] != "null" else None


def resume(
    folder: Path,
    overrides: Sequence[str] = (),
    asked: Setup | None = None,
    config_dir: str | Path | None = None,
) -> Run:
    """Finish the run in a folder.

    Args:
        overrides: They may repeat the run's own, or change the device, the workers or the logger.
        asked: What the overrides compose to, if the caller has composed them already.
    """
    run = Run(folder)
    words = [word for word in overrides if not word.startswith(("resume=", "hydra.", "hydra/"))]
    keys = _groups(words)
    if not run.started:
        if keys <= set(_FREE_ON_RESUME):
            raise BatdlError(
                f"There is no run to resume in {folder}. Check the path. If the run stopped in "
                "its first moment, give its whole command again."
            )
        log.warning("%s holds no run yet, so it starts from the beginning.", folder)
        return start(asked or compose(words, config_dir), folder)

    with claim(run):
        setup = run.setup
        began = _plain(setup.config)
        named = [name for _, name in targets_in(words)]
        named += [name for _, name in targets(_plain(asked.config))] if asked else []
        if "${" not in repr(began):  # which `vet_config` refuses, and reading would evaluate
            consents = {f"{key}={name}" for key, name in targets(began)}
            _apply(
                run, setup, [w for w in words if w.lstrip("+") not in consents], asked, config_dir
            )
        if run.finished:
            log.info("%s is finished already.", folder)
        else:
            vet_config(_plain(setup.config), folder, named)
            _complete(run, setup)
    return run


def _groups(words: Sequence[str]) -> set[str]:
    """The top-level keys that overrides touch."""
    keys = {key_of(word).replace("/", ".").partition(".")[0] for word in words}
    return {"model" if key == "scheduler" else key for key in keys}


def _plain(config: DictConfig) -> Any:
    return OmegaConf.to_container(config)


def _apply(
    run: Run, setup: Setup, words: Sequence[str], asked: Setup | None, config_dir: str | Path | None
) -> None:
    """Take what may change from a resuming command, and refuse any other change."""
    words = overrides_to_check(words, run.facts)
    keys, began = _groups(words), _plain(setup.config)
    if not keys:
        return
    given = set(map(key_of, words))
    stored = [word for word in setup.overrides if not is_risky(word) and key_of(word) not in given]
    if keys <= set(_FREE_ON_RESUME):  # the others may need the user's --config-dir
        stored = [word for word in stored if _groups([word]) <= keys - given | {"trainer"}]
    now = asked or compose([*stored, *words], config_dir)
    wanted = _plain(now.config)
    for key in wanted.keys() - {"resume", *_FREE_ON_RESUME}:
        if (key in keys or "experiment" in keys) and key not in now.unread:
            _require_same(run, key, began.get(key), wanted[key])
    for word in words:
        group, _, key = key_of(word).partition(".")
        if group == "trainer" and key and (key := key.partition(".")[0]) not in _FREE_IN_TRAINER:
            _require_same(run, key_of(word), began[group].get(key), wanted[group].get(key))
    if "trainer" in keys:
        for key in wanted["trainer"].keys() & set(_FREE_IN_TRAINER):
            setup.config.trainer[key] = wanted["trainer"][key]
    for key in keys & {"workers", "logger"}:
        setup.config[key] = wanted.get(key)
    unread = [key for key in now.unread if key not in began]
    replace(now, unread=unread).warn_of_unread()


def _require_same(run: Run, key: str, began_with: Any, wanted: Any) -> None:
    if _set_values(wanted) != _set_values(began_with):
        raise BatdlError(
            f"{run.folder} began with other settings for {key}. Resume it without that override, "
            "or start a new run in another folder."
        )


def _set_values(node: Any) -> Any:
    """A config without its nulls, so that a key added by a later release is no difference."""
    if isinstance(node, dict):
        return {key: _set_values(item) for key, item in node.items() if item is not None}
    return node


def _complete(run: Run, setup: Setup) -> None:
    with _hint_on_interruption(run):
        # These take seconds to import, and a run must be resumable from before then.
        from batdl.io.store import digest
        from batdl.run.experiment import Experiment
        from batdl.run.outputs import write_outputs

        folder, home = run.folder.absolute(), Path(run.facts["working_folder"])
        with working_in(home):  # data.path may be relative
            experiment = Experiment(setup, folder=folder)
        cells = experiment.all_cells
        simulated = any(cell.simulated for cell in cells)
        record_data(run, digest(cells), simulated)
        kind = "simulated cells" if simulated else "cells"
        log.info("%d %s from data=%s", len(cells), kind, setup.choices["data"])
        show_notes(experiment.left_out, logging.WARNING)
        show_notes([f"Repaired {line}" for line in experiment.repairs], logging.INFO)
        outcome = experiment.run()
        show_notes(outcome.notes, logging.WARNING)
        record_device(run)
        record_fits(run, experiment.input_set, experiment.whole_records)
        write_outputs(run, experiment, outcome)
        scores = {f"final/{n}/{k}": v for n, each in run.metrics.items() for k, v in each.items()}
        with working_in(home):  # where MLflow's database is
            log_scores(setup.config, folder, "summary", scores, setup.choices)


@contextlib.contextmanager
def _hint_on_interruption(run: Run) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        log.info("To finish this run: batdl train resume=%s", run.folder)
        raise
