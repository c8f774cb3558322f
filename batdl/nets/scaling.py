"""Scaling that lives inside a network, so that it is saved and moved with the weights."""

from __future__ import annotations

from typing import Self

import torch
from torch import Tensor, nn


class Standardize(nn.Module):
    """(x - mean) / std, with statistics of `shape`, which broadcasts against one sample."""

    mean: Tensor
    std: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("std", torch.ones(shape))

    def fit(self, samples: Tensor) -> Self:
        """Take the statistics over the samples, and over each dimension that `shape` lacks."""
        shape = (1,) * (samples.ndim - self.mean.ndim) + tuple(self.mean.shape)
        over = [dim for dim, size in enumerate(shape) if size == 1]
        std, mean = torch.std_mean(samples.double(), dim=over, correction=0, keepdim=True)
        constant = std <= 1e-6 * mean.abs() + 1e-12
        self.mean.copy_(mean.reshape(self.mean.shape))
        self.std.copy_(std.masked_fill(constant, 1.0).reshape(self.std.shape))
        return self

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.std

    def inverse(self, z: Tensor) -> Tensor:
        return z * self.std + self.mean
