"""`batdl train` and `python train.py`: Hydra's command line."""

from __future__ import annotations

import logging
import signal
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from batdl.compat.ensemble.settings import with_keys_added
from batdl.compat.runs import config_as_studied
from batdl.console import print_table, show_log
from batdl.errors import BatdlError
from batdl.report.tables import metrics_table
from batdl.run.config import CONF, Setup, key_of, short_errors
from batdl.run.folder import Run
from batdl.run.plugins import config_folders
from batdl.run.stored import vet_words
from batdl.run.training import resume, resume_target, start
from batdl.training.environment import environment_variable

log = logging.getLogger(__name__)


def run(words: Sequence[str]) -> int:
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as on Ctrl-C
    try:
        folder = resume_target(words)
        if folder and (folder / "multirun.yaml").is_file():
            _hydra(_multirun_again(folder, words))
        elif folder and not any(word.startswith("-") for word in words):
            _show(resume(folder, words))
        else:
            _hydra(words)
        return 0
    finally:
        signal.signal(signal.SIGTERM, previous)


def _hydra(words: Sequence[str]) -> None:
    """Run `hydra.main`, whose only inputs are the process's arguments and environment."""
    arguments, sys.argv = sys.argv, ["batdl train", *with_keys_added(words)]
    try:
        # Without this variable Hydra prints a traceback and exits, where it should raise.
        with environment_variable("HYDRA_FULL_ERROR", "1"), short_errors():
            hydra.main(str(CONF), "train", version_base="1.3")(job)()
    finally:
        sys.argv = arguments


def _multirun_again(folder: Path, words: Sequence[str]) -> list[str]:
    """The command that began a grid or a study, then any new overrides, in the same folder."""
    try:
        document = yaml.safe_load((folder / "multirun.yaml").read_text(encoding="utf-8"))
        began = [str(w) for part in ("hydra", "task") for w in document["hydra"]["overrides"][part]]
        folders = config_folders(document["hydra"].get("runtime", {}).get("config_sources") or ())
    except (yaml.YAMLError, KeyError, TypeError) as error:
        raise BatdlError(
            f"{folder / 'multirun.yaml'} is damaged. Give the command that began it again."
        ) from error
    flags = [word for word in words if "=" not in word or word.startswith("-")]
    if folders and not flags:  # a stored folder may not choose the configs that are run
        place = folders[0].removeprefix("file://")
        log.warning("%s began with --config-dir %s. Add that again if it needs it.", folder, place)
    own = [word for word in words if word not in flags]
    own = [*own, f"hydra.sweep.dir='{folder}'"]
    latest = {key_of(word): word for word in (*began, *own)}
    overrides = [word for key, word in latest.items() if key not in ("resume", "hydra.mode")]
    vet_words(overrides, own, folder)
    return ["-m", *flags, *overrides]


def job(config: DictConfig) -> None:
    """One Hydra job, which a launcher may have sent to another process or machine."""
    show_log()
    hydra_config = HydraConfig.get()
    setup = Setup.of(config, hydra_config)
    setup = replace(setup, config=config_as_studied(setup.config, hydra_config))
    if setup.config.workers == "auto" and hydra_config.runtime.choices["hydra/launcher"] != "basic":
        setup.config.workers = 1  # the launcher shares out the cores
    folder = _relative(Path(hydra_config.runtime.output_dir))
    if setup.config.resume:
        _show(resume(Path(setup.config.resume), setup.overrides, setup))
    elif hydra_config.mode == RunMode.MULTIRUN and Run(folder).started:
        _show(resume(folder, setup.overrides, setup))  # a resumed grid, or a requeued Slurm job
    else:
        _show(start(setup, folder))


def _relative(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _show(finished: Run) -> None:
    facts = finished.facts
    unit = next(iter(finished.predictions.get("age_unit", ["cycles"])))
    scores = finished.metrics, finished.baseline_metrics
    table = metrics_table(
        facts["choices"]["model"], *scores, unit, finished.protocol_baseline_metrics
    )
    source = "SIMULATED cells" if facts["simulated"] else facts["choices"]["data"]
    print_table(replace(table, title=f"{table.title}, on {source}"))
    print(f"\nDevice: {facts['device']}" if facts.get("device") else "")
    if count := sum(map(len, facts.get("stacks", ()))):
        print(
            f"Vectorised: {count} fits, which rounds differently; trainer.stack=false turns it off"
        )
    if facts.get("input_set") == "campaign":
        print("Inputs: what the campaign has, which are not the paper's")
    print(f"Report: {finished.folder / 'report.html'}\nModel:  {finished.folder / 'model'}")
