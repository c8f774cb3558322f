"""The stateful LSTM that the thesis proposes, used to estimate SOH from measured charges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import ClassVar

import numpy as np
from torch import Tensor

from batdl.cell import Cell
from batdl.curves.health import causal_single_peak, smooth_capacity
from batdl.datamodules.charging import pad_rows, weighted_labels
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.errors import BatdlError
from batdl.features.charge_summary import ChargeSummary
from batdl.features.charges import Minutes
from batdl.models.base import State
from batdl.models.richter2020.base import MeasuredChargesModel
from batdl.nets.lstm import weighted_mae
from batdl.nets.stateful import HealthEstimator
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task


class EstimatorTask(Task):
    """The network with the thesis's loss, in percentage points."""

    def __init__(self, net: HealthEstimator) -> None:
        super().__init__()
        self.net = net

    def fit_scales(self, train: Batch) -> EstimatorTask:
        self.net.output_scale.fit(train["health"][train["weights"] > 0])
        return self

    def forward(self, batch: Batch) -> Tensor:
        """(B, charges) states of health."""
        health: Tensor = self.net(batch["charges"])[0]
        return health

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return {"loss": 100 * weighted_mae(self(batch), batch["health"], batch["weights"])}


@dataclass(kw_only=True, eq=False)
class StatefulEstimator(MeasuredChargesModel):
    """Gives the SOH at each cycle from that cycle's measured charge and the charges before it.

    Attributes:
        net: Builds the network from `inputs`.
        bands: The number of bands of each channel in a `ChargeSummary`.
        rise_cycles: The reported curve may rise for so many cycles, and only falls after them.
    """

    net: Callable[..., HealthEstimator] = HealthEstimator
    bands: int = 3
    rise_cycles: int = 30

    whatif_caveat: ClassVar[str] = (
        "This model estimates health from the way a charge looks, and a repeated charge looks like "
        "a cell that does not age."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("bands", "rise_cycles"):
            if (value := getattr(self, name)) < 1:
                raise BatdlError(f"model.{name} must be at least 1, not {value}.")

    def new_task(self) -> EstimatorTask:
        return EstimatorTask(self.net(inputs=self._summary.size))

    def _features(self, cells: list[Cell]) -> Batch:
        return self._charges([self.minutes(cell) for cell in cells])

    def _charges(self, records: list[Minutes]) -> Batch:
        summaries = [self._summary(record) for record in records]
        return to_tensors({"charges": pad_rows(summaries, max(map(len, summaries)))})

    def _data(self, train: list[Example], val: list[Example]) -> TensorDataModule:
        def tensors(examples: list[Example]) -> Batch:
            records = [self.minutes(example.cell) for example in examples]
            labels = [_labels(each, r.cycle) for each, r in zip(examples, records, strict=True)]
            charges = self._charges(records)
            return charges | weighted_labels(labels, charges["charges"].shape[1])

        return TensorDataModule(tensors(train), tensors(val) if val else None)

    def _network_job(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        self._summary = ChargeSummary.fit([self.minutes(each.cell) for each in train], self.bands)
        return self._job(self._data(train, val), context)

    def _health(self, charges: Minutes) -> np.ndarray:
        (health,) = self._task.infer(self._charges([charges]))
        cycle = np.arange(1, max(charges.cycle[-1], 1) + 1)
        latest = np.searchsorted(charges.cycle, cycle, side="right") - 1  # held over a gap
        return health[np.maximum(latest, 0)]

    def _single_peak(self, health: np.ndarray) -> np.ndarray:
        return causal_single_peak(health, self.rise_cycles)

    def _state(self) -> State:
        return super()._state() | {"summary": asdict(self._summary)}

    def _restore(self, state: State) -> None:
        self._summary = ChargeSummary(**state["summary"])
        super()._restore(state)


def _labels(example: Example, cycles: np.ndarray) -> np.ndarray:
    """Smoothed health at these cycles, also past end of life so that the network learns it."""
    health = smooth_capacity(example.fade) / example.cell.nominal_Ah
    return np.interp(cycles, np.arange(1, len(health) + 1), health, right=np.nan)
