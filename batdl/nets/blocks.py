"""Layers that several networks share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn


class SqueezeExcite(nn.Module):
    """Reweights channels by their averages (Han, eqs. 8 to 10). (B, C, T) -> (B, C, T)."""

    def __init__(self, channels: int, reduction: int = 4) -> None:
        super().__init__()
        narrow = max(channels // reduction, 1)
        self.gate = nn.Sequential(
            nn.Linear(channels, narrow), nn.ReLU(), nn.Linear(narrow, channels), nn.Sigmoid()
        )

    def forward(self, x: Tensor) -> Tensor:
        return x * self.gate(x.mean(dim=-1)).unsqueeze(-1)


class SegmentMeans(nn.Module):
    """`nn.AdaptiveAvgPool1d`, which Apple's GPUs refuse unless `segments` divides the length.

    (B, C, T) -> (B, C, segments).
    """

    def __init__(self, segments: int) -> None:
        super().__init__()
        self.segments = segments

    def forward(self, x: Tensor) -> Tensor:
        length, count = x.shape[-1], self.segments
        spans = ((i * length // count, math.ceil((i + 1) * length / count)) for i in range(count))
        return torch.stack([x[..., start:end].mean(dim=-1) for start, end in spans], dim=-1)


def strided_convolutions(
    inputs: int, channels: Sequence[int], kernel_size: int, stride: int, squeeze_excite: bool
) -> nn.Sequential:
    """(B, inputs, T) -> (B, channels[-1], about T / stride ** len(channels))."""
    layers: list[nn.Module] = []
    for before, after in pairwise([inputs, *channels]):
        layers += [nn.Conv1d(before, after, kernel_size, stride, kernel_size // 2), nn.ReLU()]
    if squeeze_excite:
        layers.append(SqueezeExcite([inputs, *channels][-1]))
    return nn.Sequential(*layers)
