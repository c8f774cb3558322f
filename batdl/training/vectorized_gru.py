"""`nn.GRU` for `torch.vmap`, which has no rule for it: several GRUs in batched products."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad


class MappedGRU(nn.Module):
    """Stands in for a one-layer, batch-first `nn.GRU`, with its parameters, under `torch.vmap`."""

    weight_ih_l0: Tensor
    weight_hh_l0: Tensor
    bias_ih_l0: Tensor
    bias_hh_l0: Tensor

    def __init__(self, gru: nn.GRU) -> None:
        super().__init__()
        assert gru.batch_first and gru.num_layers == 1 and not gru.bidirectional
        for name, parameter in gru.named_parameters():
            self.register_parameter(name, parameter)

    def forward(self, x: Tensor, first: Tensor | None = None) -> tuple[Tensor, Tensor]:
        size, inputs = self.weight_hh_l0.shape[1], x.shape[2]
        on_input = torch.cat([self.weight_ih_l0, self.bias_ih_l0[:, None]], dim=1)
        on_state = torch.cat([self.bias_hh_l0[:, None], self.weight_hh_l0], dim=1)
        gates, new = pad(on_input, (0, size)).split(2 * size)
        state_gates, state_new = pad(on_state, (inputs, 0)).split(2 * size)
        weight = torch.cat([gates + state_gates, new, state_new])
        start = x.new_zeros(len(x), size) if first is None else first[0]
        states = _Mapped.apply(x.permute(1, 2, 0), start.T, weight).permute(2, 0, 1)
        return states, states[:, -1].unsqueeze(0)


class _Mapped(torch.autograd.Function):
    """Takes the networks' dimension out of `vmap`'s hands."""

    @staticmethod
    def setup_context(*_: Any) -> None:
        pass

    @staticmethod
    def vmap(info: Any, dims: tuple[int, ...], *tensors: Tensor) -> tuple[Tensor, int]:
        places = zip(tensors, dims, (1, 0, 0), strict=True)
        return _Recurrence.apply(*(each.movedim(dim, to) for each, dim, to in places)), 1


class _Recurrence(torch.autograd.Function):
    """The GRU's steps and their gradient, written out: autograd's own takes twice as long.

    Takes `x` (steps, networks, inputs, B), the first state (networks, H, B) and `weight`
    (networks, 4H, inputs + 1 + H), which maps [x, 1, state] to the reset gate, the update gate, and
    the input's and the state's parts of the new state. Gives the states (steps, networks, H, B).
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, first: Tensor, weight: Tensor) -> Tensor:
        (steps, networks, inputs, batch), size = x.shape, first.shape[1]
        read = x.new_empty(steps + 1, networks, inputs + 1 + size, batch)
        states = read[:, :, -size:]
        read[:-1, :, :inputs], read[:, :, inputs], states[0] = x, 1, first
        parts = x.new_empty(steps, networks, 4 * size, batch)
        for step, part in enumerate(parts):
            torch.bmm(weight, read[step], out=part)
            part[:, : 2 * size].sigmoid_()
            reset, update, new, from_state = part.chunk(4, dim=1)
            new.addcmul_(reset, from_state).mul_(2).sigmoid_().mul_(2).sub_(1)  # a quicker tanh
            torch.lerp(new, states[step], update, out=states[step + 1])
        ctx.save_for_backward(read, parts, weight)
        return states[1:]

    @staticmethod
    def backward(ctx: Any, d_states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        read, parts, weight = ctx.saved_tensors
        size, aten = d_states.shape[2], torch.ops.aten
        d_read, d_weight = torch.empty_like(read[1:]), torch.zeros_like(weight)
        d_part, d_state = torch.empty_like(parts[0]), torch.zeros_like(read[0, :, -size:])
        d_reset, d_update, d_new, d_from_state = d_part.chunk(4, dim=1)
        d_gates, d_states = d_part[:, : 2 * size], d_states.contiguous()
        for step in reversed(range(len(parts))):
            reset, update, new, from_state = parts[step].chunk(4, dim=1)
            d_state += d_states[step]
            kept = d_state * update
            aten.tanh_backward(d_state - kept, new, grad_input=d_new)
            torch.mul(d_state, read[step, :, -size:] - new, out=d_update)
            torch.mul(d_new, from_state, out=d_reset)
            torch.mul(d_new, reset, out=d_from_state)
            aten.sigmoid_backward(d_gates, parts[step, :, : 2 * size], grad_input=d_gates)
            d_weight.baddbmm_(d_part, read[step].mT)
            torch.bmm(weight.mT, d_part, out=d_read[step])
            d_state = kept.add_(d_read[step, :, -size:])
        return d_read[:, :, : -size - 1], d_state, d_weight
