"""What the networks for charging profiles share."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

LstmState = tuple[Tensor, Tensor]
"""An LSTM layer's output and internal state, each (1, B, units)."""


def run_lstm(
    x: Tensor, weights: Sequence[Tensor], state: LstmState | None = None
) -> tuple[Tensor, LstmState]:
    """PyTorch's fused LSTM layer on (B, T, inputs), with weights that the caller has computed.

    Args:
        weights: The input weights, the recurrent weights and two biases, as `nn.LSTM` holds them.
    """
    if state is None:
        zeros = x.new_zeros(1, len(x), weights[1].shape[1])
        state = zeros, zeros
    dense = [weight.contiguous() for weight in weights]
    output, h, c = torch.lstm(x, state, dense, True, 1, 0.0, torch.is_grad_enabled(), False, True)
    return output, (h, c)


def full_precision(x: Tensor) -> AbstractContextManager[object]:
    """Turns autocast off: a cycle changes an LSTM's state by less than 16 bits can show."""
    kind = x.device.type
    available = torch.amp.autocast_mode.is_autocast_available(kind)
    return torch.autocast(kind, enabled=False) if available else nullcontext()


def weighted_mae(predicted: Tensor, target: Tensor, weights: Tensor) -> Tensor:
    """The mean of weight × |error| over cells and time steps: Keras's temporal sample weighting."""
    return (weights * torch.where(weights > 0, predicted - target, 0).abs()).mean()
