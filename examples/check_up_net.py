"""A network for any campaign: log life from its check-ups, other channels and conditions."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import l1_loss

from batdl.datamodules.tensors import Batch
from batdl.models.check_ups import NeuralCheckUpBase
from batdl.nets.scaling import Standardize
from batdl.training.task import Task


class CheckUpTask(Task):
    def __init__(self, series: int, constants: int, hidden_size: int) -> None:
        super().__init__()
        self.life_scale = Standardize()
        self.gru = nn.GRU(series, hidden_size, batch_first=True)
        self.head = nn.Linear(hidden_size + constants, 1)

    def fit_scales(self, train: Batch) -> Task:
        self.life_scale.fit(train["log_life"])
        return self

    def forward(self, batch: Batch) -> Tensor:
        _, state = self.gru(batch["series"])
        joined = torch.cat([state[0], batch["constants"]], dim=1)
        return self.life_scale.inverse(self.head(joined)[:, 0].float())

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return {"loss": l1_loss(self(batch), batch["log_life"])}


@dataclass(kw_only=True, eq=False)
class CheckUpModel(NeuralCheckUpBase):
    hidden_size: int = 8

    def new_task(self) -> Task:
        series, constants = self.grid.series.names, self.grid.constants.names
        return CheckUpTask(len(series), len(constants), self.hidden_size)
