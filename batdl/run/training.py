"""A whole run, from a setup to a finished folder."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from batdl.errors import BatdlError
from batdl.run.config import Setup, compose
from batdl.run.folder import Run, begin, claim, record_data

log = logging.getLogger(__name__)

_FREE_ON_RESUME = ("trainer", "workers")
_MOST_NOTES_SHOWN = 12


def train(*overrides: str, out: str | Path | None = None) -> Run:
    """What `batdl train` does, as in `train("model=ensemble", "data=severson").metrics`.

    Args:
        out: The run folder; a new one under `outputs/` by default.
    """
    if any(word.startswith("resume=") and word != "resume=null" for word in overrides):
        return resume(overrides)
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
        _complete(run, setup)
    return run


def resume(overrides: Sequence[str]) -> Run:
    """Finish the run that the override `resume=RUN` names.

    The other overrides may repeat the run's own, or change the trainer or the workers.
    """
    words = [word for word in overrides if not word.startswith(("resume=", "hydra."))]
    name = [word for word in overrides if word.startswith("resume=")][-1].partition("=")[2]
    run = Run(Path(name.strip("'\"")).expanduser())
    keys = {word.lstrip("+~").partition("=")[0].partition(".")[0] for word in words}
    if not run.started:
        if keys <= set(_FREE_ON_RESUME):
            raise BatdlError(
                f"There is no run to resume in {run.folder}. Check the path. If the run stopped in "
                "its first moment, give its whole command again."
            )
        log.warning("%s holds no run yet, so it starts from the beginning.", run.folder)
        return start(compose(words), run.folder)

    with claim(run):
        setup = run.setup
        if words:
            saved, asked = setup.config, compose([*setup.overrides, *words]).config
            for key in sorted(keys & set(map(str, saved))):
                if key in _FREE_ON_RESUME:
                    saved[key] = asked[key]
                elif asked[key] != saved[key]:
                    raise BatdlError(
                        f"{run.folder} began with other settings for {key}. Resume it without "
                        "that override, or start a new run."
                    )
            setup = replace(setup, config=saved)
        if run.finished:
            log.info("%s is finished already.", run.folder)
        else:
            _complete(run, setup)
    return run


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


def show_notes(notes: Sequence[str], level: int) -> None:
    """Log the first few; the report has them all."""
    for note in notes[:_MOST_NOTES_SHOWN]:
        log.log(level, "%s", note)
    if len(notes) > _MOST_NOTES_SHOWN:
        log.log(level, "The report lists %d more like these.", len(notes) - _MOST_NOTES_SHOWN)


@contextlib.contextmanager
def _hint_on_interruption(run: Run) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        log.info("To finish this run: batdl train resume=%s", run.folder)
        raise
