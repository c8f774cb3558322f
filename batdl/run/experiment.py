"""One model on one data set: choosing the cells, fitting each repeat and fold, forecasting."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from batdl.cell import Cell
from batdl.errors import BatdlError
from batdl.evaluation.splits import Fold, Split
from batdl.models.base import Model, load_model
from batdl.run.config import Setup, build, build_model
from batdl.run.parallel import Report, run_all
from batdl.run.scoring import Outcome, Scoring, without_ignored
from batdl.training.context import Context, Hardware
from batdl.training.fit import require


@dataclass(frozen=True)
class Fit:
    """One training of the model."""

    repeat: int
    fold_index: int
    fold: Fold

    @property
    def name(self) -> str:
        return f"repeat{self.repeat}-fold{self.fold_index}"


class Experiment:
    """Holds what all the fits of a run share.

    Args:
        cells: In place of the config's data.
        folder: The run folder. Without one, nothing is written and nothing can be resumed.

    Attributes:
        cells: Those that the model can use.
        left_out: A line for each cell that is not used, or not trained on.
        repairs: A line for each cell whose early window or label was repaired.
    """

    def __init__(
        self, setup: Setup, cells: Sequence[Cell] | None = None, folder: Path | None = None
    ) -> None:
        self.setup, self.folder = setup, folder
        self.hardware: Hardware = build(setup.config.trainer)
        require(self.hardware)
        self.model = build_model(setup.config)
        self.split: Split = build(setup.config.split)
        if cells is None:
            cells = without_ignored(list(build(setup.config.data)), setup.config.get("ignore"))
        self.all_cells = list(cells)
        self._scoring = scoring = Scoring(self.model, cells, setup.config.get("ages"))
        self.cells, self.left_out, self.repairs = scoring.cells, scoring.left_out, scoring.repairs
        if not self.cells:
            raise BatdlError(
                f"model={self.setup.choices['model']} can use none of the {len(self.all_cells)} "
                f"cells. {self.left_out[0]} Choose another model, other data or other early_cycles."
            )

    def fits(self) -> list[Fit]:
        config = self.setup.config
        return [
            Fit(repeat, index, fold)
            for repeat in range(config.repeats)
            for index, fold in enumerate(self.split(self.cells, config.seed + repeat))
        ]

    def run(self) -> Outcome:
        """Do every fit that is not done yet, and forecast with all of them."""
        jobs = [partial(self.run_fit, fit) for fit in self.fits()]
        title = f"Training {self.setup.choices['model']} ({len(jobs)} fit{'s' * (len(jobs) > 1)})"
        return Outcome.joined(run_all(jobs, self.setup.config.workers, self.hardware, title))

    def run_fit(self, fit: Fit, progress: Report | None = None) -> Outcome:
        """Fit, or load the finished fit, and forecast each of the fold's sets."""
        with _threads(self.hardware.threads):
            model = self._fitted(fit, progress)
            return self._scoring.forecast(model, fit.fold, fit.repeat, fit.fold_index)

    def model_folder(self, fit: Fit) -> Path:
        assert self.folder is not None
        return self.folder / "fits" / fit.name / "model"

    def _fitted(self, fit: Fit, progress: Report | None) -> Model:
        if self.folder and self.model_folder(fit).is_dir():
            return load_model(self.model_folder(fit))
        model = copy.deepcopy(self.model)
        context = Context(
            seed=self.setup.config.seed + fit.repeat,
            hardware=self.hardware,
            checkpoints=self.folder and self.folder / "checkpoints" / fit.name,
            tensorboard=self.folder and self.folder / "tensorboard" / fit.name,
            progress=progress,
        )
        train, val = ([model.example(c) for c in cells] for cells in (fit.fold.train, fit.fold.val))
        model.fit_examples(train, val, context)
        if self.folder:
            model.save(self.model_folder(fit))
        return model


@contextmanager
def _threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        torch.set_num_threads(before)
