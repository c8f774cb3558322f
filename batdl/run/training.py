"""A whole run, from a setup to a finished folder."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from batdl.console import show_notes
from batdl.errors import BatdlError
from batdl.run.config import Setup, compose
from batdl.run.folder import Run, begin, claim, record_data, withdraw

log = logging.getLogger(__name__)

_FREE_ON_RESUME = ("trainer", "workers")


def train(*overrides: str, out: str | Path | None = None) -> Run:
    """What `batdl train` does, as in `train("model=ensemble", "data=severson").metrics`.

    Args:
        out: The run folder; a new one under `outputs/` by default.
    """
    if folder := resume_target(overrides):
        return resume(folder, overrides)
    setup = compose(overrides)
    if out is None:
        day, time = datetime.now().strftime("%Y-%m-%d %H-%M-%S.%f").split()
        out = Path("outputs", day, f"{time}-{setup.choices['model']}")
    return start(setup, Path(out))


def start(setup: Setup, folder: Path) -> Run:
    """Run in a new folder."""
    run = Run(folder)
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


def resume(folder: Path, overrides: Sequence[str] = (), asked: Setup | None = None) -> Run:
    """Finish the run in a folder.

    Args:
        overrides: They may repeat the run's own, or change the trainer or the workers.
        asked: What the overrides compose to, if the caller has composed them already.
    """
    run = Run(folder)
    words = [word for word in overrides if not word.startswith(("resume=", "hydra.", "hydra/"))]
    keys = {word.lstrip("+~").partition("=")[0].partition(".")[0] for word in words}
    if not run.started:
        if keys <= set(_FREE_ON_RESUME):
            raise BatdlError(
                f"There is no run to resume in {folder}. Check the path. If the run stopped in "
                "its first moment, give its whole command again."
            )
        log.warning("%s holds no run yet, so it starts from the beginning.", folder)
        return start(asked or compose(words), folder)

    with claim(run):
        setup = run.setup
        if words:
            wanted = (asked or compose([*setup.overrides, *words])).config
            for key in map(str, list(setup.config)):
                if key in _FREE_ON_RESUME:
                    if key in keys:
                        setup.config[key] = wanted[key]
                elif key != "resume" and (key in keys or "experiment" in keys):
                    _require_same(run, key, setup.config[key], wanted[key])
        if run.finished:
            log.info("%s is finished already.", folder)
        else:
            _complete(run, setup)
    return run


def _require_same(run: Run, key: str, began_with: object, wanted: object) -> None:
    if wanted != began_with:
        raise BatdlError(
            f"{run.folder} began with other settings for {key}. Resume it without that override, "
            "or start a new run in another folder."
        )


def _complete(run: Run, setup: Setup) -> None:
    with _hint_on_interruption(run):
        # These take seconds to import, and a run must be resumable from before then.
        from batdl.io.store import digest
        from batdl.run.experiment import Experiment
        from batdl.run.outputs import write_outputs

        folder, home = run.folder.absolute(), Path(run.facts["working_folder"])
        with contextlib.chdir(home if home.is_dir() else "."):  # data.path may be relative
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
        write_outputs(run, experiment, outcome)


@contextlib.contextmanager
def _hint_on_interruption(run: Run) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        log.info("To finish this run: batdl train resume=%s", run.folder)
        raise
