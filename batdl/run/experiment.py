"""One model on one data set: choosing the cells, fitting each repeat and fold, forecasting."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from batdl.cell import Cell
from batdl.errors import BatdlError
from batdl.evaluation.splits import Split
from batdl.models.base import Model
from batdl.run.config import Setup, build, build_model
from batdl.run.fitting import Fit, Fitter
from batdl.run.scoring import Outcome, Scoring, without_ignored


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
        self.model = build_model(setup.config)
        self.fitter = Fitter(setup, self.model, folder)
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
        return Outcome.joined(self.fitter.run(self.fits(), self._forecast))

    def run_fit(self, fit: Fit) -> Outcome:
        """Fit, or load the finished fit, and forecast each of the fold's sets."""
        return self.fitter.run_one(fit, self._forecast)

    def model_folder(self, fit: Fit) -> Path:
        return self.fitter.model_folder(fit)

    def _forecast(self, fit: Fit, model: Model) -> Outcome:
        return self._scoring.forecast(model, fit.fold, fit.repeat, fit.fold_index)
