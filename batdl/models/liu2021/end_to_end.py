"""Liu's end-to-end model: a network predicts the law, and the loss is its curve's error (eq. 2)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
import torch
from torch import Tensor, nn

from batdl.cell import Cell
from batdl.curves.power_law import LogFades
from batdl.datamodules.campaign import CampaignDataModule
from batdl.datamodules.early import EarlyDataModule, Inputs
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.errors import BatdlError
from batdl.estimators.regressors import cv_folds
from batdl.features.selection import forward_selection
from batdl.models.base import State
from batdl.models.input_sets import PaperModel
from batdl.models.liu2021.convex import ConvexProblem
from batdl.models.liu2021.law import Bounds, PowerLawBase
from batdl.models.liu2021.search import Search, Trials
from batdl.models.neural import NeuralModel
from batdl.nets.encoders import ScaledEncoder
from batdl.nets.power_law import PowerLawHead, bound_excess, log_fade
from batdl.nets.scaling import Standardize
from batdl.plots import Lines, Plot, Table
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task

_HINGE_WEIGHT = 0.1  # a prior: the loss for each unit by which a cell breaks a constraint
_MAX_FEATURES = 6  # a limit: as many as the paper reads, which also bounds the search's time


class PowerLawTask(Task):
    """A power-law head on an encoder, trained on eq. 2.

    The constraints enter as an exact penalty: a hinge that is steeper than the rest of the loss
    has its minimum where the constrained problem has.

    Args:
        setting: λ, r and α.
    """

    def __init__(self, encoder: ScaledEncoder, bounds: Bounds, setting: Sequence[float]) -> None:
        super().__init__()
        self.encoder, self.head = encoder, PowerLawHead(encoder.width)
        self.trajectory_weight, self.l1_ratio, self.alpha = map(float, setting)
        self.limits = bounds.log_life.tolist(), list(bounds.exponent)

    def start_from(self, train: Batch, law: np.ndarray) -> PowerLawTask:
        """Fit the input scaling, and set the head's bias to this (level, exponent)."""
        self.encoder.fit_scales(train)
        with torch.no_grad():
            self.head.bias.copy_(torch.as_tensor(law))
        return self

    def forward(self, batch: Batch) -> Tensor:
        """(B, 2): the level and the exponent of each cell's law."""
        return self.head(self.encoder(batch))

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        terms = self.scores(batch)
        return terms | {"loss": terms["loss"] + self.alpha * self.head.penalty(self.l1_ratio)}

    def scores(self, batch: Batch) -> dict[str, Tensor]:
        laws, end_fade = self(batch), batch["log_end_fade"]
        along_curve = log_fade(laws, batch["log_cycle"]) - batch["log_fade"]
        at_end = log_fade(laws, batch["log_life"].unsqueeze(1)).squeeze(1) - end_fade
        trajectory = (batch["weight"] * along_curve.square()).sum(dim=1).mean() / 2
        end = at_end.square().mean() / 2
        excess = bound_excess(laws, end_fade, *self.limits).sum()
        loss = self.trajectory_weight * trajectory + (1 - self.trajectory_weight) * end
        return {
            "loss": loss + _HINGE_WEIGHT * excess,
            "trajectory_loss": trajectory,
            "end_of_life_loss": end,
            "bound_excess": excess,
        }


@dataclass(kw_only=True, eq=False)
class PowerLawModel(PaperModel, PowerLawBase, NeuralModel):
    """Searches for the settings of eq. 2, then trains the head on them.

    On an `AgeGrid`, it reads the summary features that forward selection keeps for log life.

    Attributes:
        encoder: Builds a network from the shapes of `inputs`. With None the head reads them
            directly, as in the paper.
        search: Its ranges are searched with a linear head on the summary features.
    """

    inputs: Inputs = field(default_factory=Inputs)
    encoder: Callable[..., nn.Module] | None = None
    search: Search = field(default_factory=Search)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.search.fixed is None and "summary" not in self.inputs.names:
            raise BatdlError(
                "The search needs `summary` in model.inputs.names. Add it, or give one number "
                "each for model.search.trajectory_weight, l1_ratio and alpha."
            )
        if self._on_grid and not self.can_read_grid:
            raise BatdlError(
                "The input `curves` needs Q(V) at every cycle, so model.input_set cannot be "
                "campaign. Use model=power_law."
            )

    @property
    def paper_needs(self) -> tuple[str, ...]:
        return self.inputs.needs

    @property
    def can_read_grid(self) -> bool:
        return "curves" not in self.inputs.names

    def new_task(self) -> PowerLawTask:
        return PowerLawTask(ScaledEncoder(self.encoder, self._shapes), self._bounds, self._setting)

    def convex_problem(self, train: Sequence[Example]) -> ConvexProblem:
        """Eq. 2 for a linear head on these cells' summary features."""
        bounds = self.bounds_for(train)
        summary = self._features([example.cell for example in train])["summary"]
        features = Standardize(summary.shape[1]).fit(summary)(summary).double().numpy()
        return ConvexProblem(features, LogFades.of(train, self.eol_fraction, bounds.pivot), bounds)

    def _fades(self, examples: Sequence[Example]) -> LogFades:
        return LogFades.of(examples, self.eol_fraction, self._bounds.pivot)

    def _features(self, cells: list[Cell]) -> Batch:
        if self._grid:
            return to_tensors({"summary": self._grid.summary(cells)[:, self._columns]})
        return self.inputs.of(cells, self.early_cycles)

    def _data(self, train: list[Example], val: list[Example]) -> TensorDataModule:
        def labels(examples: Sequence[Example]) -> dict[str, np.ndarray]:
            return asdict(self._fades(examples))

        if self._grid:
            return CampaignDataModule(train, val, self._features, labels)
        return EarlyDataModule(train, val, self.inputs, self.early_cycles, labels)

    def _select_columns(self, train: list[Example], seed: int) -> list[int]:
        summary = self.grid.summary([example.cell for example in train])
        log_life = np.log([example.life for example in train])
        folds = cv_folds(len(train), folds=10, repeats=3, seed=seed)
        order, errors = forward_selection(summary, log_life, folds, _MAX_FEATURES)
        return [int(column) for column in order[: errors.argmin() + 1]]

    def _prepare(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        self._bounds = self.bounds_for(train)
        self._columns = self._select_columns(train, context.seed) if self._grid else []
        self._trials: Trials | None = None
        if (setting := self.search.fixed) is None:
            trials = self.search.run(self.convex_problem(train), context.stage("search", 0, 2))
            self._trials = trials
            setting, context = trials.settings[trials.chosen], context.stage("head", 1, 2)
        self._setting: list[float] = setting.tolist()

        data = self._data(train, val)
        self._shapes = {name: list(data.train[name].shape[1:]) for name in self.inputs.names}
        typical = np.median(self._fades(train).own_laws(), axis=0)
        return TrainingJob(
            lambda: self.new_task().start_from(data.train, typical),
            data,
            self.training,
            context,
            keep_best=self.encoder is not None,  # a convex problem is trained to its optimum
        )

    def _laws(self, cells: list[Cell]) -> np.ndarray:
        return self._task.infer(self._features(cells))

    def plots(self) -> list[Plot]:
        (shortest, longest), (least, greatest) = self._bounds.life, self._bounds.exponent
        settings = Table(
            "Settings and bounds of the power law",
            ["λ", "r", "α", "exponent", "life"],
            [
                [
                    *(f"{value:.3g}" for value in self._setting),
                    f"{least:.2f} to {greatest:.2f}",
                    f"{shortest:.0f} to {longest:.0f}",
                ]
            ],
        )
        plots: list[Plot] = [settings]
        if self._grid:
            rows = [[self._grid.summary_names[column]] for column in self._columns]
            plots.append(Table("Features, which are not the paper's", ["in order of choice"], rows))
        return [*plots, _search_plot(self._trials, self.domain.age_unit)] if self._trials else plots

    def _state(self) -> State:
        return {
            "bounds": asdict(self._bounds),
            "setting": self._setting,
            "trials": self._trials and asdict(self._trials),
            "shapes": self._shapes,
            "weights": self._task.state_dict(),
        } | ({"columns": self._columns} if self._grid else {})

    def _restore(self, state: State) -> None:
        self._bounds, self._setting = Bounds(**state["bounds"]), state["setting"]
        self._trials, self._shapes = state["trials"] and Trials(**state["trials"]), state["shapes"]
        self._columns = state.get("columns", [])
        self._task = self.new_task().load_arrays(state["weights"])


def _search_plot(trials: Trials, unit: str) -> Lines:
    order = trials.settings[:, 2].argsort()
    log_alpha = np.log10(trials.settings[order, 2])
    return Lines(
        "Random search",
        "log10 α",
        f"Cross-validated RMSE of life ({unit})",
        {
            "candidates": (log_alpha, trials.mean[order]),
            "least error + 1 standard deviation": (log_alpha[[0, -1]], np.full(2, trials.limit)),
            "chosen": (np.log10(trials.settings[[trials.chosen], 2]), trials.mean[[trials.chosen]]),
        },
        "The candidates differ in λ and r too. The largest α under the line is chosen.",
    )
