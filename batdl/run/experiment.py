"""One model on one data set: choosing the cells, fitting each repeat and fold, forecasting."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from batdl.cell import Cell
from batdl.errors import BatdlError
from batdl.evaluation.metrics import Truth
from batdl.evaluation.results import Record
from batdl.evaluation.splits import Fold, Split
from batdl.models.base import Model, load_model
from batdl.models.baselines import MeanModel
from batdl.run.config import Setup, build, build_model
from batdl.run.parallel import Report, run_all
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


@dataclass
class Outcome:
    """The model's records and the `mean` baseline's, and a note for each cell not forecast."""

    records: list[Record] = field(default_factory=list)
    baseline: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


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
        self.all_cells: list[Cell] = list(build(setup.config.data) if cells is None else cells)
        self._choose_cells()

    def _choose_cells(self) -> None:
        model = self.model
        self.cells: list[Cell] = []
        self.left_out: list[str] = []
        self.repairs: list[str] = []
        self._truths: dict[Cell, Truth] = {}
        for cell in self.all_cells:
            if reason := model.why_not_train(cell, keep_censored=True):
                self.left_out.append(f"Left out {cell.cell_id}: {reason}.")
                continue
            self.cells.append(cell)
            truth = self._truths[cell] = Truth.of(cell, model.early_cycles, model.eol_fraction)
            if notes := model.view(cell).notes:
                self.repairs.append(f"{cell.cell_id}: {'; '.join(notes)}.")
            if truth.fade.life is not None and truth.fade.last_cycle < 0.9 * truth.fade.life:
                self.repairs.append(
                    f"{cell.cell_id}: its record ends at cycle {truth.fade.last_cycle}, so its "
                    f"fade up to its known life, {truth.fade.life:.0f}, is taken as a line."
                )
            if truth.fade.life is None:
                use = (
                    "trains as a lower bound" if model.uses_censored else "is left out of training"
                )
                self.left_out.append(
                    f"{cell.cell_id} is censored: it has not reached end of life by cycle "
                    f"{truth.fade.last_cycle}. It {use}, and is forecast but not scored."
                )
        if not self.cells:
            raise BatdlError(
                f"model={self.setup.choices['model']} can use none of the {len(self.all_cells)} "
                f"cells. {self.left_out[0]} Choose another model, other data or fewer early_cycles."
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
        parts = run_all(jobs, self.setup.config.workers, self.hardware, title)
        return Outcome(
            [record for part in parts for record in part.records],
            [record for part in parts for record in part.baseline],
            list(dict.fromkeys(note for part in parts for note in part.notes)),
        )

    def run_fit(self, fit: Fit, progress: Report | None = None) -> Outcome:
        """Fit, or load the finished fit, and forecast each of the fold's sets."""
        with _threads(self.hardware.threads):
            model = self._fitted(fit, progress)
            baseline = MeanModel(early_cycles=model.early_cycles, eol_fraction=model.eol_fraction)
            baseline.fit_examples([model.example(cell) for cell in fit.fold.train], [], Context())
            outcome = Outcome()
            for name, cells in fit.fold.sets().items():
                misfits = {cell: model.check(cell) for cell in cells}
                outcome.notes += [
                    f"No forecast for {cell.cell_id} in the {name} set: {'; '.join(reasons)}."
                    for cell, reasons in misfits.items()
                    if reasons
                ]
                fitting = [cell for cell in cells if not misfits[cell]]
                views = [model.view(cell) for cell in fitting]
                for each, records in ((model, outcome.records), (baseline, outcome.baseline)):
                    records += [
                        Record(name, fit.repeat, fit.fold_index, forecast, self._truths[cell])
                        for cell, forecast in zip(fitting, each.predict_views(views), strict=True)
                    ]
        return outcome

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
