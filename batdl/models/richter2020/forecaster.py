"""The stateful LSTM that the thesis proposes, used to forecast SOH from a planned charge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from batdl.cell import PROFILE_CURRENT, PROFILE_TIME, Cell
from batdl.curves.health import LABEL_EVERY, capacity_in_life, every_tenth
from batdl.datamodules.charging import weighted_labels
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.features.charges import sound_charges
from batdl.features.plan import named_rates, planned_rates
from batdl.forecast import Forecast
from batdl.models.richter2020.base import ChargingModel
from batdl.models.richter2020.envelope import Statistics, planned_statistics
from batdl.nets.lstm import weighted_mae
from batdl.nets.stateful import MonotoneForecaster
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task

_LABELLED_LIVES = 1.3  # a prior: a dead cell stays labelled until this many times its life
_MAX_LIFE_RATIO = 4  # a limit on a predicted life, as a multiple of the longest in training


class ForecasterTask(Task):
    """The thesis's loss, in percentage points, with labels and outputs floored at end of life."""

    def __init__(self, net: MonotoneForecaster, eol_fraction: float) -> None:
        super().__init__()
        self.net, self.eol_fraction = net, eol_fraction

    def start_from(self, train: Batch, life: float) -> ForecasterTask:
        self.net.output_scale.fit(train["health"].amax(dim=1))
        self.net.start_at(train["rates"].mean(dim=0), life, self.eol_fraction)
        return self

    def forward(self, batch: Batch) -> Tensor:
        """(B, cycles) states of health."""
        health: Tensor = self.net(batch["rates"], LABEL_EVERY * batch["health"].shape[1])[0]
        return health

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        margin = self(batch)[:, LABEL_EVERY - 1 :: LABEL_EVERY] - self.eol_fraction
        target = batch["health"] - self.eol_fraction
        return {"loss": 100 * weighted_mae(margin.relu(), target.relu(), batch["weights"])}


@dataclass(kw_only=True, eq=False)
class StatefulForecaster(ChargingModel):
    """Forecasts the fade curve from the planned current alone, before a cell is ever cycled.

    The plan is the one that the cell's protocol names. Where the name defines none, it is the
    current of the first charge. No voltage, temperature, capacity or record length is read.
    """

    net: Callable[..., MonotoneForecaster] = MonotoneForecaster

    @property
    def needs(self) -> tuple[str, ...]:
        return ()

    @property
    def reads(self) -> tuple[str, ...]:
        return (PROFILE_TIME, PROFILE_CURRENT)

    def new_task(self) -> ForecasterTask:
        return ForecasterTask(self.net(), self.eol_fraction)

    def view(self, cell: Cell) -> Cell:
        charges = sound_charges(cell, self.reads if named_rates(cell.protocol) is None else ())
        if len(charges.channels) < len(self.reads):
            return cell.until(None, ())
        first = int(charges[PROFILE_TIME].cycle[0])
        note = f"its protocol names no currents, so the charge of cycle {first} is its plan"
        return replace(charges.until(first), notes=(note,))

    def reasons_to_refuse(self, view: Cell) -> list[str]:
        if view.channels or named_rates(view.protocol) is not None:
            return []
        return [
            f"it lacks the channels {', '.join(self.reads)}, and its protocol {view.protocol!r} "
            "is not a name such as 5.4C(40%)-3.6C"
        ]

    def repeat_charge(self, view: Cell, cycles: int) -> np.ndarray:
        rates = to_tensors({"rates": planned_rates(view)[None]})["rates"].to(self._task.device)
        with torch.inference_mode():
            health = self._task.get_submodule("net")(rates, cycles)[0][0].cpu().double().numpy()
        return np.minimum.accumulate(health)  # it can rise only by rounding

    def _statistics(self, view: Cell) -> Statistics:
        return planned_statistics(planned_rates(view))

    def _features(self, cells: list[Cell]) -> Batch:
        """The plans, and blank labels whose length says how far to forecast."""
        blank = np.zeros((len(cells), self.known_cycles[1] // LABEL_EVERY + 1))
        rates = np.array([planned_rates(cell) for cell in cells])
        return to_tensors({"rates": rates, "health": blank})

    def _data(self, train: list[Example], val: list[Example]) -> TensorDataModule:
        def tensors(examples: list[Example]) -> Batch:
            curves = [every_tenth(self._labels(example)) for example in examples]
            labels = weighted_labels(curves, max(1, *map(len, curves)))
            return self._features([example.cell for example in examples]) | labels

        return TensorDataModule(tensors(train), tensors(val) if val else None)

    def _network_job(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        data = self._data(train, val)
        life = float(np.median([each.life for each in train if each.fade.life is not None]))
        return TrainingJob(
            lambda: self.new_task().start_from(data.train, life), data, self.training, context
        )

    def _labels(self, example: Example) -> np.ndarray:
        """Health at each cycle, then zeros after death, which penalise too long a life."""
        health = capacity_in_life(example.fade) / example.cell.nominal_Ah
        if example.fade.life is None:
            return health
        gap = np.full(max(int(example.life) - len(health), 0), np.nan)
        dead = min(int(_LABELLED_LIVES * example.life), self.known_cycles[1]) - int(example.life)
        return np.concatenate([health, gap, np.zeros(max(dead, 0))])

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        return [self._predict_one(cell) for cell in cells]

    def _predict_one(self, view: Cell) -> Forecast:
        health = self.repeat_charge(view, _MAX_LIFE_RATIO * self.known_cycles[1])
        life = self._life(health)
        if np.isnan(life):
            warning = f"end of life is not reached in {len(health)} cycles, and was set there"
            return self._forecast(view, health, float(len(health)), warning)
        return self._forecast(view, health[: int(np.ceil(life))], life)
