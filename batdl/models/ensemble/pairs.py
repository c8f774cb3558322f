"""Networks that learn from pairs of cells: from the difference in signs, that in life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call
from torch.nn.functional import smooth_l1_loss

from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.models.base import State
from batdl.models.ensemble.encoding import Blocks
from batdl.models.ensemble.member import (
    Member,
    columns,
    require_blocks,
    require_counts,
    spread_over,
)
from batdl.nets.pairs import PairNetworks
from batdl.training.context import Context
from batdl.training.fit import train_task
from batdl.training.task import Task, Training

_MOST_REFERENCES = 48
_CHUNK = 256


class PairTask(Task):
    """Each step pairs every cell with another at random. A pair counts if both its cells do."""

    def __init__(self, net: PairNetworks, input_noise: float) -> None:
        super().__init__()
        self.net, self.input_noise = net, input_noise

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        inputs, target, weights = batch["inputs"], batch["target"], batch["weights"].T
        other = torch.randperm(len(target), device=target.device)
        difference = inputs - inputs[other] + self.input_noise * torch.randn_like(inputs)
        predicted = self.net(difference).float()
        wanted = (target - target[other]).expand_as(predicted)
        errors = smooth_l1_loss(predicted, wanted, beta=0.2, reduction="none")
        return {"loss": (errors * weights * weights[:, other]).mean()}


@dataclass(frozen=True, kw_only=True)
class Pairs(Member):
    """Forecasts a cell from each of some training cells in turn, and takes the mean.

    Attributes:
        networks: How many are averaged. Those of all the folds train together, in one fit.
        input_noise: Added to the differences in training, in standard deviations.
    """

    inputs: Sequence[str]
    networks: int = 4
    hidden_size: int = 16
    input_noise: float = 0.15
    training: Training = field(default_factory=Training)

    def __post_init__(self) -> None:
        require_blocks("inputs", self.inputs)
        require_counts(self, "networks", "hidden_size")

    def _fit(
        self, blocks: Blocks, target: np.ndarray, weights: np.ndarray, context: Context
    ) -> list[State]:
        inputs, each = columns(blocks, self.inputs), np.repeat(weights, self.networks, axis=0)
        data = TensorDataModule(to_tensors({"inputs": inputs, "target": target, "weights": each.T}))
        sizes = len(each), inputs.shape[1], self.hidden_size
        task = train_task(
            lambda: PairTask(PairNetworks(*sizes), self.input_noise), data, self.training, context
        )
        learned = {n: t.double().split(self.networks) for n, t in task.net.state_dict().items()}
        states = []
        for index, row in enumerate(weights):
            references = spread_over(np.flatnonzero(row), target, _MOST_REFERENCES)
            states.append(
                {
                    "weights": {name: parts[index].numpy() for name, parts in learned.items()},
                    "references": inputs[references],
                    "reference_target": float(target[references].mean()),
                }
            )
        return states

    def _predict(self, state: State, blocks: Blocks) -> np.ndarray:
        inputs, references = columns(blocks, self.inputs), torch.as_tensor(state["references"])
        weights = {name: torch.as_tensor(array) for name, array in state["weights"].items()}
        with torch.device("meta"):  # only its `forward` is wanted
            net = PairNetworks(self.networks, inputs.shape[1], self.hidden_size)
        gaps = []
        for part in torch.as_tensor(inputs).split(_CHUNK):
            each = functional_call(net, weights, (part[:, None] - references).flatten(0, 1))
            gaps.append(each.reshape(self.networks, len(part), -1).mean(dim=(0, 2)))
        return np.asarray(state["reference_target"] + torch.cat(gaps).numpy())
