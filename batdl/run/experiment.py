"""One model on one data set: choosing the cells, fitting each repeat and fold, forecasting."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

from batdl.cell import CAPACITY, Cell
from batdl.errors import BatdlError
from batdl.evaluation.splits import Fold, Split
from batdl.models.base import Model
from batdl.models.input_sets import choose_inputs
from batdl.models.wrappers.base import Wrapper
from batdl.run.config import Setup, build, build_model
from batdl.run.fitting import Fit, Fitter
from batdl.run.scoring import Outcome, Scoring, without_ignored

log = logging.getLogger(__name__)


class Experiment:
    """Holds what all the fits of a run share.

    Args:
        cells: In place of the config's data.
        folder: The run folder. Without one, nothing is written and nothing can be resumed.

    Attributes:
        input_set: `paper` or `campaign`, for a paper's model that can read either.
        whole_records: Whether the model is given the test cells' records to their end.
        cells: Those that the model can use.
        left_out: A line for each cell that is not used, or not trained on.
        repairs: A line for each cell whose early window or label was repaired.
    """

    def __init__(
        self, setup: Setup, cells: Sequence[Cell] | None = None, folder: Path | None = None
    ) -> None:
        self.setup, self.folder = setup, folder
        self.model = build_model(setup.config)
        self.fitter = Fitter(setup, self.model, folder)
        self.split: Split = build(setup.config.split)
        part_of_another = cells is not None  # such as a study's trial
        if cells is None:
            cells = without_ignored(list(build(setup.config.data)), setup.config.get("ignore"))
        self.all_cells = list(cells)
        self.input_set = choose_inputs(self.model, self.all_cells, quiet=part_of_another)
        self._scoring = scoring = Scoring(self.model, cells, setup.config.get("ages"))
        self.cells, self.left_out, self.repairs = scoring.cells, scoring.left_out, scoring.repairs
        cut = bool(setup.config.get("ages")) or self.model.any_age
        self.whole_records = not (self.model.early_life or cut)
        if cut and _may_train_on_whole_lives(self.model):
            log.warning(
                "model=%s is given whole lives to train on, and is scored on cells cut at an age. "
                "Subclass batdl.models.any_age.NeuralAnyAgeBase, which cuts the training cells. "
                "If the model cuts them itself, give its class `cuts_records = True`.",
                setup.choices["model"],
            )
        if not self.cells:
            measured = [cell for cell in self.all_cells if CAPACITY in cell]
            lacking = any(name not in cell for cell in measured for name in self.model.needs)
            unnamed = lacking and "model=" not in self.left_out[0]
            other = " (model=ensemble needs capacity alone)" * unnamed
            raise BatdlError(
                f"model={self.setup.choices['model']} can use none of the {len(self.all_cells)} "
                f"cells. {self.left_out[0]} Choose another model{other}, other data or other "
                "early_cycles."
            )

    def drawn(self, repeat: int) -> list[Fold]:
        """A repeat's folds as the split drew them, which is the same for every model."""
        config = self.setup.config
        measured = [cell for cell in self.all_cells if CAPACITY in cell]
        return self.split(measured if config.split_first else self.cells, config.seed + repeat)

    def folds(self, repeat: int) -> list[Fold]:
        """The same without the cells that this model cannot use."""
        usable = set(self.cells)
        return [fold.only(usable) for fold in self.drawn(repeat)]

    def fits(self) -> list[Fit]:
        return [
            Fit(repeat, index, fold)
            for repeat in range(self.setup.config.repeats)
            for index, fold in enumerate(self.folds(repeat))
        ]

    def run(self) -> Outcome:
        """Do every fit that is not done yet, and forecast with all of them."""
        return Outcome.joined(self.fitter.run(self.fits(), self._forecast))

    def run_fit(self, fit: Fit) -> Outcome:
        """Fit, or load the finished fit, and forecast each of the fold's sets."""
        return self.fitter.run_one(fit, self._forecast)

    def model_folder(self, fit: Fit) -> Path:
        return self.fitter.model_folder(fit)

    def _forecast(self, fit: Fit, model: Model) -> Outcome:
        return self._scoring.forecast(model, fit.fold, fit.repeat, fit.fold_index)


def _may_train_on_whole_lives(model: Model) -> bool:
    """Our own models either cut their training cells, or are meant to read a whole life."""
    model = model.model if isinstance(model, Wrapper) else model
    ours = type(model).__module__.startswith("batdl.")
    return not (model.early_life or ours or getattr(model, "cuts_records", False))
