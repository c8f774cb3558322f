"""Yao's GRU autoencoders, one for each channel, computed side by side.

A small GRU spends its time launching one short operation after another. Independent GRUs share
those launches if their weights are multiplied in one batched product; `torch.vmap` cannot do that
for `nn.GRU`. Tensors here are (channels, features, B), which keeps each gate contiguous.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from batdl.nets.encoders import require_sizes


class ChannelwiseLinear(nn.Module):
    """Independent linear layers. (channels, inputs, B) -> (channels, outputs, B)."""

    def __init__(self, channels: int, inputs: int, outputs: int, fan_in: int | None = None) -> None:
        super().__init__()
        limit = (fan_in or inputs) ** -0.5  # as nn.Linear and nn.GRU begin
        self.weight = nn.Parameter(torch.empty(channels, outputs, inputs).uniform_(-limit, limit))
        self.bias = nn.Parameter(torch.empty(channels, outputs, 1).uniform_(-limit, limit))

    def forward(self, x: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, self.weight, x)


class ChannelwiseGRU(nn.Module):
    """Independent GRUs with the equations and the weight layout of `nn.GRU` (Yao, eqs. 1 to 4)."""

    def __init__(self, channels: int, inputs: int, hidden_size: int) -> None:
        super().__init__()
        self.sizes = [2 * hidden_size, hidden_size]  # the reset and update gates; the new state
        self.input = ChannelwiseLinear(channels, inputs, 3 * hidden_size, hidden_size)
        self.hidden = ChannelwiseLinear(channels, hidden_size, 3 * hidden_size)

    def forward(self, steps: Iterable[Tensor]) -> list[Tensor]:
        """From (channels, inputs, B) for each step to (channels, hidden_size, B) for each step."""
        states: list[Tensor] = []
        previous = None
        for x in steps:
            if x is not previous:  # a decoder is given the same input at every step
                x_gates, x_new = self.input(x).split(self.sizes, dim=1)
                previous = x
            state = states[-1] if states else torch.zeros_like(x_new)
            h_gates, h_new = self.hidden(state).split(self.sizes, dim=1)
            reset, update = torch.sigmoid(x_gates + h_gates).chunk(2, dim=1)
            states.append(torch.lerp(torch.addcmul(x_new, reset, h_new).tanh(), state, update))
        return states


class GRUAutoencoders(nn.Module):
    """Compresses each channel's series to `codes` numbers, apart from the other channels.

    The codes are read from all of the encoder's states, and the series from all of the
    decoder's, so that both can tell one part of the series from another.

    Args:
        cycles_per_step: How many successive cycles the encoder reads at each step.
    """

    def __init__(
        self,
        channels: int,
        cycles: int,
        codes: int = 3,
        hidden_size: int = 8,
        cycles_per_step: int = 5,
    ) -> None:
        super().__init__()
        require_sizes(codes=codes, hidden_size=hidden_size, cycles_per_step=cycles_per_step)
        self.cycles_per_step, self.steps = cycles_per_step, math.ceil(cycles / cycles_per_step)
        self.encoder = ChannelwiseGRU(channels, cycles_per_step, hidden_size)
        self.to_codes = ChannelwiseLinear(channels, self.steps * hidden_size, codes)
        self.decoder = ChannelwiseGRU(channels, codes, hidden_size)
        self.to_series = ChannelwiseLinear(channels, self.steps * hidden_size, cycles)

    def encode(self, series: Tensor) -> Tensor:
        """(B, cycles, channels) -> (B, channels, codes)."""
        padded = pad(series.permute(2, 1, 0), (0, 0, -series.shape[1] % self.cycles_per_step, 0))
        states = self.encoder(padded.contiguous().split(self.cycles_per_step, dim=1))
        return self.to_codes(torch.cat(states, dim=1)).permute(2, 0, 1)

    def decode(self, codes: Tensor) -> Tensor:
        """(B, channels, codes) -> (B, cycles, channels)."""
        states = self.decoder([codes.permute(1, 2, 0).contiguous()] * self.steps)
        return self.to_series(torch.cat(states, dim=1)).permute(2, 1, 0)

    def forward(self, series: Tensor) -> Tensor:
        return self.decode(self.encode(series))


# Their released names.
StackedLinear = ChannelwiseLinear
StackedGRU = ChannelwiseGRU
