"""The campaign transformer as a LightningModule."""

from __future__ import annotations

import torch
from torch import Tensor

from batdl.datamodules.tensors import Batch
from batdl.features.episodes import LEVELS
from batdl.forecast import INTERVAL
from batdl.nets.campaign import CampaignNet, pinball_loss
from batdl.training.task import Task

_LIFE_WEIGHT = 0.6  # a prior: end of life's share of the loss; the other levels share the rest
_SOFT_FLOOR = -2.0  # a prior: below this log(age still to go / age), errors count for less


class CampaignTask(Task):
    """The loss is the pinball loss of each level's quantiles, where that level is `known`."""

    def __init__(self, net: CampaignNet) -> None:
        super().__init__()
        self.net = net

    def forward(self, batch: Batch) -> Tensor:
        """(..., LEVELS, PROBABILITIES) quantiles of log(age still to go / age)."""
        names = ("queries", "context", "pairs", "visible", "baseline")
        return torch.as_tensor(self.net(*(batch[name] for name in names)))

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        quantiles, target, known = self(batch), batch["target"], batch["known"]
        others = len(LEVELS) - 1
        weights = known * target.new_tensor([(1 - _LIFE_WEIGHT) / others] * others + [_LIFE_WEIGHT])
        floor = target.new_tensor(_SOFT_FLOOR)
        losses = pinball_loss(quantiles.logaddexp(floor), target.logaddexp(floor))
        low, median, high = quantiles.detach()[..., -1, list(INTERVAL)].unbind(dim=-1)
        life, has_life = target[..., -1], known[..., -1]
        return {
            "loss": _mean(losses, weights),
            "life_mape": _mean(100 * ((1 + median.exp()) / (1 + life.exp()) - 1).abs(), has_life),
            "coverage": _mean(((low <= life) & (life <= high)).float(), has_life),
        }


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum() / weights.sum().clamp(min=1)
