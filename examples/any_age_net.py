"""A network for a cell of any age: the life left, from the capacity at ten steps of its record."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import l1_loss, softplus

from batdl.cell import CAPACITY, Cell
from batdl.datamodules.tensors import Batch, to_tensors
from batdl.models.any_age import NeuralAnyAgeBase
from batdl.nets.scaling import Standardize
from batdl.training.task import Task

STEPS = 10


class AnyAgeTask(Task):
    def __init__(self, hidden_size: int) -> None:
        super().__init__()
        self.scale = Standardize(STEPS + 1)
        self.net = nn.Sequential(
            nn.Linear(STEPS + 1, hidden_size), nn.Tanh(), nn.Linear(hidden_size, 1)
        )

    def inputs(self, batch: Batch) -> Tensor:
        return torch.column_stack([batch["health"], batch["age"].log()])

    def fit_scales(self, train: Batch) -> Task:
        self.scale.fit(self.inputs(train))
        return self

    def forward(self, batch: Batch) -> Tensor:
        """Log life, which the softplus keeps above log age."""
        output = self.net(self.scale(self.inputs(batch)))[:, 0].float()
        return batch["age"].log() + softplus(output)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return {"loss": l1_loss(self(batch), batch["log_life"])}


@dataclass(kw_only=True, eq=False)
class AnyAgeModel(NeuralAnyAgeBase):
    hidden_size: int = 16

    def new_task(self) -> Task:
        return AnyAgeTask(self.hidden_size)

    def _features(self, cells: list[Cell]) -> Batch:
        health = [
            cell[CAPACITY].at(np.linspace(0, cell[CAPACITY].cycle[-1], STEPS)) / cell.nominal_Ah
            for cell in cells
        ]
        return to_tensors({"health": np.array(health)})
