"""How scikit-learn's MLPRegressor starts and penalises its weights, for PyTorch's linear layers."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn


@torch.no_grad()
def init_like_sklearn(net: nn.Module) -> None:
    """Glorot's uniform weights and biases, as scikit-learn draws them from PyTorch's seed."""
    random = np.random.RandomState(torch.initial_seed() % 2**32)
    for layer in _linear_layers(net):
        bound = (6 / (layer.in_features + layer.out_features)) ** 0.5
        for values in (layer.weight.T, layer.bias):
            values.copy_(torch.from_numpy(random.uniform(-bound, bound, tuple(values.shape))))


def squared_weights(net: nn.Module) -> Tensor:
    """The sum over the linear layers, without their biases."""
    return torch.stack([layer.weight.square().sum() for layer in _linear_layers(net)]).sum()


def _linear_layers(net: nn.Module) -> list[nn.Linear]:
    return [layer for layer in net.modules() if isinstance(layer, nn.Linear)]
