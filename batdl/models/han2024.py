"""Han 2024: a network predicts the cycles at ten capacity levels, and eq. 24 joins them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from torch import Tensor, nn
from torch.nn.functional import mse_loss
from torchmetrics.functional import mean_absolute_percentage_error

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.curves.fade_rate import fit_fade_rate_curve, initial_fade_rate
from batdl.curves.shape import after_history, future_cycles, last_measured
from batdl.datamodules.campaign import CampaignDataModule
from batdl.datamodules.tensors import Batch, TensorDataModule
from batdl.datamodules.trajectory import (
    TrajectoryDataModule,
    grid_inputs,
    trajectory_inputs,
    trajectory_labels,
)
from batdl.forecast import Forecast
from batdl.models.base import State
from batdl.models.input_sets import PaperModel
from batdl.models.life import hold_within, life_bounds
from batdl.models.neural import NeuralModel
from batdl.nets.scaling import Standardize
from batdl.nets.trajectory import Seq2Seq
from batdl.nets.trend import trend_matching_loss
from batdl.preprocess.labels import POINTS, Example, capacity_levels
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task

_SEQUENCES = 2  # the paper's inputs: the mean and the variance of ΔQ


class TrajectoryTask(Task):
    """Any network of `nets.trajectory`, with its scaling and the losses of eqs. 16 and 19."""

    def __init__(
        self,
        net: nn.Module,
        trend_weight: float,
        falling_levels: bool = False,
        inputs: int = _SEQUENCES,
    ) -> None:
        super().__init__()
        self.net, self.trend_weight, self.falling_levels = net, trend_weight, falling_levels
        self.sequence_scale = Standardize(inputs, 1)
        self.level_scale = Standardize(POINTS)
        self.point_scale = Standardize(POINTS)

    def fit_scales(self, train: Batch) -> TrajectoryTask:
        self.sequence_scale.fit(train["sequences"])
        levels = train["levels"]
        if self.falling_levels:  # every column then has the statistics of all ten
            levels = levels.reshape(-1, 1).expand(-1, POINTS)
        self.level_scale.fit(levels)
        self.point_scale.fit(train["points"].log())
        return self

    def _run(self, batch: Batch) -> tuple[Tensor, Tensor]:
        sequences, levels = (
            self.sequence_scale(batch["sequences"]),
            self.level_scale(batch["levels"]),
        )
        scaled, encoding = self.net(sequences, levels)
        return scaled.float(), encoding

    def forward(self, batch: Batch) -> Tensor:
        """(B, 10) logarithms of the cycle at each level."""
        return self.point_scale.inverse(self._run(batch)[0])

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        scaled, encoding = self._run(batch)
        prediction = mse_loss(scaled, self.point_scale(batch["points"].log()))
        if not self.trend_weight:
            return {"loss": prediction}
        trend = trend_matching_loss(encoding)
        loss = prediction + self.trend_weight * trend
        return {"loss": loss, "prediction_loss": prediction, "trend_loss": trend}

    def scores(self, batch: Batch) -> dict[str, Tensor]:
        log_points, points = self(batch), batch["points"]
        life = log_points[:, -1].exp()
        return {
            "loss": mse_loss(self.point_scale(log_points), self.point_scale(points.log())),
            "life_mape": 100 * mean_absolute_percentage_error(life, points[:, -1]),
        }


@dataclass(kw_only=True, eq=False)
class TrajectoryModel(PaperModel, NeuralModel):
    """Forecasts the fade curve from the ΔQ mean and variance sequences, or from an `AgeGrid`.

    Attributes:
        net: Builds the network from `inputs` and `points`.
        trend_matching: Whether the loss includes eq. 16, weighted by `trend_weight`.
        falling_levels: Scale the ten capacity levels together, so that a decoder reads them
            falling. False scales each alone, which leaves only how a cell differs from the others.
    """

    net: Callable[..., nn.Module]
    trend_matching: bool = False
    trend_weight: float = 0.1
    falling_levels: bool = False

    @property
    def paper_needs(self) -> tuple[str, ...]:
        return (CAPACITY, CAPACITY_CURVE)

    @property
    def vectorizable(self) -> bool:
        settings = getattr(self.net, "keywords", {})
        return getattr(self.net, "func", self.net) is Seq2Seq and not settings.get("dropout")

    def new_task(self) -> TrajectoryTask:
        grid = self._grid
        inputs = len(grid.series.names) + len(grid.constants.names) if grid else _SEQUENCES
        net = self.net(inputs=inputs, points=POINTS)
        trend_weight = self.trend_weight if self.trend_matching else 0.0
        return TrajectoryTask(net, trend_weight, self.falling_levels, inputs)

    def _features(self, cells: list[Cell]) -> Batch:
        if self._grid:
            return grid_inputs(cells, self._grid, self.early_cycles, self.eol_fraction)
        return trajectory_inputs(cells, self.early_cycles, self.eol_fraction)

    def _data(self, train: list[Example], val: list[Example]) -> TensorDataModule:
        if self._grid:
            labels = partial(
                trajectory_labels, early_cycles=self.early_cycles, eol_fraction=self.eol_fraction
            )
            return CampaignDataModule(train, val, self._features, labels)
        return TrajectoryDataModule(train, val, self.early_cycles, self.eol_fraction)

    def _prepare(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        self._bounds = life_bounds(train, self.early_cycles)
        return super()._prepare(train, val, context)

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        log_points = self._task.infer(self._features(cells))
        return [self._forecast(cell, row) for cell, row in zip(cells, log_points, strict=True)]

    def _forecast(self, cell: Cell, log_points: np.ndarray) -> Forecast:
        early = self.early_cycles
        life, warning = hold_within(cell, log_points[-1], self._bounds)
        points = _increasing(log_points, early, life)
        start, rate = (
            _last_trend(cell, early) if self._grid else (early, initial_fade_rate(cell, early))
        )
        curve = fit_fade_rate_curve(
            points - start,
            capacity_levels(cell, early, self.eol_fraction),
            start_Ah=float(cell[CAPACITY].at(early)),
            rate=rate,
        )
        cycle = future_cycles(start, life, cell.age_unit)
        whole = after_history(cell, cycle, curve(cycle - start))
        return Forecast(cell.cell_id, cell.nominal_Ah, life, *whole, points, out_of_domain=warning)

    def _state(self) -> State:
        return {"weights": self._task.state_dict(), "bounds": self._bounds}

    def _restore(self, state: State) -> None:
        self._task, self._bounds = self.new_task().load_arrays(state["weights"]), state["bounds"]


def _last_trend(cell: Cell, early_cycles: int) -> tuple[float, float]:
    """The age of the window's last measurement, and the fade per unit of age in its last third."""
    capacity = cell[CAPACITY]
    end = last_measured(capacity.cycle, early_cycles)
    ages = np.linspace(end - (end - capacity.cycle[0]) / 3, end)
    return end, max(0.0, -float(np.polyfit(ages, capacity.at(ages), 1)[0]))


def _increasing(log_points: np.ndarray, start: int, life: float) -> np.ndarray:
    """Points that rise strictly from after `start` and end at `life`."""
    room = np.arange(POINTS) * min(1.0, (life - start - 1) / POINTS)  # the least spacing
    points = np.append(np.exp(np.minimum(log_points[:-1], np.log(life))), life)
    return np.maximum(np.minimum.accumulate((points - room)[::-1])[::-1], start + 1) + room
