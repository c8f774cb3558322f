"""`batdl train` and `python train.py`: Hydra's command line."""

from __future__ import annotations

import logging
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from batdl.console import print_table, show_log
from batdl.report.tables import metrics_table
from batdl.run.config import CONF, Setup, short_errors
from batdl.run.folder import Run
from batdl.run.training import resume, start

log = logging.getLogger(__name__)


def run(words: Sequence[str]) -> int:
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as on Ctrl-C
    try:
        resuming = any(word.startswith("resume=") and word != "resume=null" for word in words)
        if resuming and not any(word.startswith("-") for word in words):
            _show(resume(words))
            return 0
        # Hydra reads the process's arguments, and prints a traceback unless told to raise.
        with (
            patch.object(sys, "argv", ["batdl train", *words]),
            patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
            short_errors(),
        ):
            hydra.main(str(CONF), "train", version_base="1.3")(job)()
        return 0
    finally:
        signal.signal(signal.SIGTERM, previous)


def job(config: DictConfig) -> None:
    """One Hydra job, which a launcher may have sent to another process or machine."""
    show_log()
    hydra_config = HydraConfig.get()
    setup = Setup.of(config, hydra_config)
    if setup.config.workers == "auto" and hydra_config.runtime.choices["hydra/launcher"] != "basic":
        setup.config.workers = 1  # the launcher shares out the cores
    if setup.config.resume:
        _show(resume(setup.overrides))
    else:
        _show(start(setup, _relative(Path(hydra_config.runtime.output_dir))))


def _relative(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _show(finished: Run) -> None:
    facts = finished.facts
    table = metrics_table(facts["choices"]["model"], finished.metrics, finished.baseline_metrics)
    source = "SIMULATED cells" if facts["simulated"] else facts["choices"]["data"]
    print_table(replace(table, title=f"{table.title}, on {source}"))
    print(f"\nReport: {finished.folder / 'report.html'}\nModel:  {finished.folder / 'model'}")
