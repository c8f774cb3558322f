"""A network with its own inputs and loss: log life from the capacity at ten early cycles."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor, nn
from torch.nn.functional import l1_loss

from batdl.cell import CAPACITY, Cell
from batdl.datamodules.tensors import Batch, to_tensors
from batdl.models.neural import NeuralLifeBase
from batdl.nets.scaling import Standardize
from batdl.training.task import Task

CYCLES = 10


class FadeTask(Task):
    def __init__(self, hidden_size: int) -> None:
        super().__init__()
        self.scale, self.life_scale = Standardize(CYCLES), Standardize()
        self.net = nn.Sequential(
            nn.Linear(CYCLES, hidden_size), nn.Tanh(), nn.Linear(hidden_size, 1)
        )

    def fit_scales(self, train: Batch) -> Task:
        self.scale.fit(train["health"])
        self.life_scale.fit(train["log_life"])
        return self

    def forward(self, batch: Batch) -> Tensor:
        return self.life_scale.inverse(self.net(self.scale(batch["health"]))[:, 0].float())

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return {"loss": l1_loss(self(batch), batch["log_life"])}


@dataclass(kw_only=True, eq=False)
class FadeModel(NeuralLifeBase):
    hidden_size: int = 16

    @property
    def needs(self) -> tuple[str, ...]:
        return (CAPACITY,)

    def new_task(self) -> Task:
        return FadeTask(self.hidden_size)

    def _features(self, cells: list[Cell]) -> Batch:
        cycles = np.linspace(10, self.early_cycles, CYCLES)
        health = [cell[CAPACITY].at(cycles) / cell.nominal_Ah for cell in cells]
        return to_tensors({"health": np.array(health)})
