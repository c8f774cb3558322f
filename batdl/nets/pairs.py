"""Many small networks side by side, each of which maps a difference of cells to one of lives."""

from __future__ import annotations

import torch
from torch import Tensor, nn
from torch.nn.functional import silu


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
