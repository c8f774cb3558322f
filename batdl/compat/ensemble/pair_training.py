"""The networks of `pairs.Pairs` and their training, which need PyTorch."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu, smooth_l1_loss

from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.training.context import Context
from batdl.training.fit import train_task
from batdl.training.settings import Training
from batdl.training.task import Task


class PairNetworks(nn.Module):
    """One hidden layer beside a linear path. The copies share nothing, and train in one pass.

    (B, inputs) or (copies, B, inputs) -> (copies, B).
    """

    def __init__(self, copies: int, inputs: int, hidden_size: int) -> None:
        super().__init__()
        self.hidden = nn.Parameter(0.5 * torch.randn(copies, inputs, hidden_size) / inputs**0.5)
        self.hidden_bias = nn.Parameter(0.5 * torch.randn(copies, 1, hidden_size))
        self.output = nn.Parameter(0.05 * torch.randn(copies, hidden_size, 1))
        self.linear = nn.Parameter(torch.zeros(copies, inputs, 1))
        self.bias = nn.Parameter(torch.zeros(copies, 1))

    def forward(self, difference: Tensor) -> Tensor:
        bent = silu(difference @ self.hidden + self.hidden_bias) @ self.output
        return (bent + difference @ self.linear).squeeze(-1) + self.bias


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


def train_pair_networks(
    inputs: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    hidden_size: int,
    input_noise: float,
    plan: Training,
    context: Context,
) -> dict[str, np.ndarray]:
    """The parameters of one network for each row of the (networks, cells) weights."""
    data = TensorDataModule(to_tensors({"inputs": inputs, "target": target, "weights": weights.T}))
    sizes = len(weights), inputs.shape[1], hidden_size
    task = train_task(lambda: PairTask(PairNetworks(*sizes), input_noise), data, plan, context)
    return {name: tensor.double().numpy() for name, tensor in task.net.state_dict().items()}
