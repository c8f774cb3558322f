"""Liu's differentiable power law: a head for any encoding, and the terms of eq. 2."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn


class PowerLawHead(nn.Module):
    """(B, width) -> (B, 2): the level and the exponent of `features.power_law`.

    It begins by giving every cell the same law, `bias`.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(2, width))
        self.bias = nn.Parameter(torch.zeros(2))

    def forward(self, encoding: Tensor) -> Tensor:
        # Not a matrix product, which mixed precision would round by a percent of life.
        return (encoding.unsqueeze(1) * self.weight).sum(dim=-1) + self.bias

    def penalty(self, l1_ratio: float) -> Tensor:
        """r‖w‖₁ + (1 − r)‖w‖²/2, without the intercepts."""
        return l1_ratio * self.weight.abs().sum() + (1 - l1_ratio) / 2 * self.weight.square().sum()


def log_fade(laws: Tensor, log_cycle: Tensor) -> Tensor:
    """(B, 2) laws at (B, points) or (points,) cycles -> (B, points) values of log10(1 − Q/Q₀)."""
    return laws[:, :1] + laws[:, 1:] * log_cycle


def bound_excess(
    laws: Tensor, log_end_fade: Tensor, log_life: Sequence[float], exponent: Sequence[float]
) -> Tensor:
    """(B,) how far each law lies outside the constraints of eq. 2; zero inside them."""
    level, slope = laws.unbind(dim=1)
    excesses = [
        level + slope * log_life[0] - log_end_fade,
        log_end_fade - level - slope * log_life[1],
        exponent[0] - slope,
        slope - exponent[1],
    ]
    return torch.stack(excesses).relu().sum(dim=0)
