"""Richter 2020, chapter 3: a cell's whole SOH curve from all of its charges at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice
from typing import ClassVar

import numpy as np
from torch import Tensor

from batdl.cell import PROFILE_TIME, Cell
from batdl.curves.health import LABEL_EVERY, capacity_in_life
from batdl.curves.shape import single_peak
from batdl.datamodules.charging import (
    ChargingDataModule,
    LabelledCharges,
    masked_profiles,
    without_padding,
)
from batdl.datamodules.tensors import Batch
from batdl.errors import BatdlError
from batdl.features.charges import Minutes
from batdl.models.richter2020.base import THESIS_CYCLES, MeasuredChargesModel
from batdl.nets.encoder_decoder import EncoderDecoder
from batdl.nets.lstm import weighted_mae
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task


class EncoderDecoderTask(Task):
    """The network with the thesis's loss, in percentage points."""

    def __init__(self, net: EncoderDecoder) -> None:
        super().__init__()
        self.net = net

    def fit_scales(self, train: Batch) -> EncoderDecoderTask:
        self.net.input.fit(train["profiles"], train["steps"])
        self.net.output_scale.fit(train["health"][train["weights"] > 0])
        return self

    def forward(self, batch: Batch) -> Tensor:
        """(B, outputs) states of health at cycles 10, 20, ..."""
        health: Tensor = self.net(batch["profiles"], batch["steps"])
        return health

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return {"loss": 100 * weighted_mae(self(batch), batch["health"], batch["weights"])}


@dataclass(kw_only=True, eq=False)
class EncoderDecoderModel(MeasuredChargesModel):
    """The thesis's model. It does not forecast: the length of its input reveals the life.

    Attributes:
        net: Builds the network from `steps`, `channels`, `cycles` and `outputs`.
        max_cycles: Only so many cycles of a record are read.
        soh_reference: What the labels are relative to: the `nominal` capacity or, as in the thesis,
            each cell's `maximum`. The network then cannot tell a cell's own maximum, and every cell
            is given the training cells' mean one.
        stretched_copies: The number of extra training records, each a training cell stretched
            along the cycles. They fill the gaps between the real lives.
        stretch: The greatest factor by which a copy is longer or shorter.
    """

    net: Callable[..., EncoderDecoder] = EncoderDecoder
    max_cycles: int = THESIS_CYCLES
    soh_reference: str = "nominal"
    stretched_copies: int = 0
    stretch: float = 1.3

    whatif_caveat: ClassVar[str] = (
        "This model reads the number of cycles that it is given as a sign of the cell's life, so "
        "its curves change with the horizon."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.soh_reference not in ("nominal", "maximum"):
            raise BatdlError(
                f"model.soh_reference must be nominal or maximum, not {self.soh_reference!r}."
            )
        for name, least in (("max_cycles", LABEL_EVERY), ("stretched_copies", 0), ("stretch", 1)):
            if (value := getattr(self, name)) < least:
                raise BatdlError(f"model.{name} must be at least {least}, not {value}.")

    @property
    def known_cycles(self) -> tuple[int, int]:
        shortest, longest = super().known_cycles
        return min(shortest, self.max_cycles), min(longest, self.max_cycles)

    def new_task(self) -> EncoderDecoderTask:
        net = self.net(
            steps=self.max_steps,
            channels=len(self.inputs),
            cycles=self.max_cycles,
            outputs=self.max_cycles // LABEL_EVERY,
        )
        return EncoderDecoderTask(net)

    def reasons_to_refuse(self, view: Cell) -> list[str]:
        if reasons := super().reasons_to_refuse(view):
            return reasons
        cycles = view[PROFILE_TIME].cycle
        if not np.any((cycles >= 1) & (cycles <= self.max_cycles)):
            return [f"it has no charge in cycles 1 to {self.max_cycles}, which the model reads"]
        return []

    def repeat_charge(self, view: Cell, cycles: int) -> np.ndarray:
        if cycles > self.max_cycles:
            raise BatdlError(
                f"This model reads at most {self.max_cycles} cycles, not {cycles}. Ask for a "
                "shorter horizon, or train with a higher model.max_cycles."
            )
        return super().repeat_charge(view, cycles)

    def _labelled(self, examples: list[Example]) -> list[LabelledCharges]:
        curves = [_observed_health(example) for example in examples]
        if self.soh_reference == "maximum":
            curves = [curve * (self._mean_maximum / curve.max()) for curve in curves]
        return [
            LabelledCharges(self.minutes(example.cell), curve)
            for example, curve in zip(examples, curves, strict=True)
        ]

    def _features(self, cells: list[Cell]) -> Batch:
        records = [self.minutes(cell) for cell in cells]
        return without_padding(masked_profiles(records, self.max_steps, self.max_cycles))

    def _data(self, train: list[Example], val: list[Example]) -> ChargingDataModule:
        sizes = self.max_steps, self.max_cycles
        return ChargingDataModule(self._labelled(train), self._labelled(val), *sizes)

    def _network_job(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        self._mean_maximum = np.mean([_observed_health(example).max() for example in train])
        cells = self._labelled(train)
        rng = np.random.default_rng(context.seed)
        copies = [
            cell.stretched(self.stretch ** rng.uniform(-1, 1))
            for cell in islice(cycle(cells), self.stretched_copies)
        ]
        data = ChargingDataModule(
            cells + copies, self._labelled(val), self.max_steps, self.max_cycles
        )
        real = {name: tensor[: len(cells)] for name, tensor in data.train.items()}
        return TrainingJob(lambda: self.new_task().fit_scales(real), data, self.training, context)

    def _health(self, charges: Minutes) -> np.ndarray:
        batch = without_padding(masked_profiles([charges], self.max_steps, self.max_cycles))
        (tenths,) = self._task.infer(batch)
        cycles = np.arange(1, min(charges.cycle[-1], self.max_cycles) + 1)
        return np.interp(cycles, LABEL_EVERY * np.arange(1, len(tenths) + 1), tenths)

    def _single_peak(self, health: np.ndarray) -> np.ndarray:
        return single_peak(health)


def _observed_health(example: Example) -> np.ndarray:
    return capacity_in_life(example.fade) / example.cell.nominal_Ah
