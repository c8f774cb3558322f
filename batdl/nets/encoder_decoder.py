"""Richter 2020, figure 3.8: the masked LSTM encoder-decoder, and the scaling of its inputs."""

from __future__ import annotations

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from batdl.errors import BatdlError
from batdl.nets.lstm import full_precision, run_lstm
from batdl.nets.scaling import Standardize

_ACTIVATIONS = {"linear": nn.Identity, "relu": nn.ReLU}

# Priors. The weights beside these factors could absorb them: they only set how fast those learn.
_EFFECTIVE_CYCLES = 20  # a thousand nearly equal inputs would saturate the first layer in one step
_CENTRED_GAIN = 5.0  # charges differ from their mean by little
_OUTPUT_GAIN = 3.0  # end of life lies several standard deviations below the mean SOH


class ProfileInput(nn.Module):
    """Masks and scales the profiles, and lays a cell's cycles side by side as features (eq. 3.1).

    Current, the first channel, is normalised to 0..1, and the rest are standardised (section
    3.2.2). What is masked becomes zero, and so adds nothing to the first layer.
    """

    mean_charge: Tensor

    def __init__(self, steps: int, channels: int, tied_cycles: int, centred: bool) -> None:
        super().__init__()
        self.tied_cycles, self.centred = tied_cycles, centred
        self.scale = Standardize(channels, 1)
        self.register_buffer("mean_charge", torch.zeros(steps, channels, 1))

    def fit(self, profiles: Tensor, steps: Tensor) -> None:
        minutes = profiles.transpose(2, 3)[_mask(profiles, steps)[:, :, 0]]
        self.scale.fit(minutes[..., None])
        self.scale.mean[0], self.scale.std[0] = 0.0, minutes[:, 0].max()
        total = self.scaled(profiles, steps).sum(dim=(0, 3))
        self.mean_charge[: len(total), :, 0] = total / (steps > 0).sum()

    def scaled(self, profiles: Tensor, steps: Tensor) -> Tensor:
        return torch.where(_mask(profiles, steps), self.scale(profiles), 0)

    def forward(self, profiles: Tensor, steps: Tensor) -> Tensor:
        """(B, minutes, features)."""
        x = self._tied(self.scaled(profiles, steps))
        if self.centred:
            charges = self._tied((steps > 0).to(x.dtype))[:, None, None]
            x = _CENTRED_GAIN * (x - charges * self.mean_charge[: x.shape[1]])
        return x.transpose(2, 3).flatten(2)

    def _tied(self, x: Tensor) -> Tensor:
        """To sum neighbouring cycles is to give them one set of weights."""
        if spare := -x.shape[-1] % self.tied_cycles:
            x = pad(x, (0, spare))
        return x.unflatten(-1, (-1, self.tied_cycles)).sum(dim=-1)


class EncoderDecoder(nn.Module):
    """Reads all of a cell's charges at once, minute by minute, and writes its whole SOH curve.

    Args:
        steps, channels, cycles: The most that it reads of each.
        outputs: The length of the output sequence.
        layers: LSTM layers in the encoder, where the units halve, and in the decoder, where they
            double.
        units: Of the first and the last layer.
        activation: `linear` or `relu`, applied to the state of health.
        tied_cycles: So many neighbouring cycles share their weights in the first layer.
        centred: Whether the training cells' mean charge is subtracted from each charge.
    """

    def __init__(
        self,
        steps: int,
        channels: int,
        cycles: int,
        outputs: int,
        layers: int = 3,
        units: int = 64,
        dropout: float = 0.5,
        activation: str = "linear",
        tied_cycles: int = 1,
        centred: bool = False,
    ) -> None:
        super().__init__()
        if activation not in _ACTIVATIONS:
            raise BatdlError(f"model.net.activation must be linear or relu, not {activation!r}.")
        if layers < 1 or units < 1 or units % 2 ** (layers - 1):
            raise BatdlError(
                f"{units} units cannot halve through {layers} layers. Make model.net.layers at "
                "least 1, and model.net.units a larger power of two."
            )
        if not 0 <= dropout < 1:
            raise BatdlError(f"model.net.dropout must be from 0 to below 1, not {dropout}.")
        if tied_cycles < 1:
            raise BatdlError(f"model.net.tied_cycles must be at least 1, not {tied_cycles}.")
        sizes = [units // 2**layer for layer in range(layers)]
        self.outputs, self.input_gain = outputs, min(_EFFECTIVE_CYCLES / cycles, 1.0)
        self.input = ProfileInput(steps, channels, tied_cycles, centred)
        self.encoder = _lstm_layers([math.ceil(cycles / tied_cycles) * channels, *sizes])
        self.decoder = _lstm_layers([sizes[-1], *reversed(sizes)], memory=outputs)
        self.dropout, self.dense = nn.Dropout(dropout), nn.Linear(units, 1)
        self.output_scale, self.activation = Standardize(), _ACTIVATIONS[activation]()

    def forward(self, profiles: Tensor, steps: Tensor) -> Tensor:
        """(B, minutes, channels, cycles) and the (B, cycles) real minutes to (B, outputs).

        Minutes and cycles that are absent count as masked, and cost nothing.
        """
        with full_precision(profiles):
            return self._decode(self._encode(profiles, steps))

    def _encode(self, profiles: Tensor, steps: Tensor) -> Tensor:
        """(B, 1, units): the last layer's output at each cell's last real minute."""
        x = self.input_gain * self.input(profiles, steps)
        first, *deeper = self.encoder
        input_weights, *others = first.parameters()
        x, _ = run_lstm(x, [input_weights[:, : x.shape[2]], *others])
        for layer in deeper:
            x, _ = layer(x)
        last = (steps.amax(dim=1) - 1).clamp(min=0)
        vector: Tensor = x.take_along_dim(last[:, None, None], dim=1)
        return vector

    def _decode(self, vector: Tensor) -> Tensor:
        x = vector.repeat(1, self.outputs, 1)
        for layer in self.decoder:
            x, _ = layer(x)
        scaled = _OUTPUT_GAIN * self.dense(self.dropout(x)).squeeze(-1)
        health: Tensor = self.activation(self.output_scale.inverse(scaled))
        return health


def _mask(profiles: Tensor, steps: Tensor) -> Tensor:
    """(B, minutes, 1, cycles), True where a charge is real."""
    return (
        torch.arange(profiles.shape[1], device=steps.device)[:, None, None] < steps[:, None, None]
    )


def _lstm_layers(sizes: list[int], memory: int | None = None) -> nn.ModuleList:
    """LSTM layers that start as Keras's do: Glorot, orthogonal, and a forget gate that is open.

    With `memory`, the units start with time constants from one step to that many. A decoder, whose
    input never changes, needs them to tell one step from another.
    """
    layers = nn.ModuleList()
    for inputs, units in pairwise(sizes):
        layer = nn.LSTM(inputs, units, batch_first=True)
        input_weights, recurrent_weights, bias, second_bias = layer.parameters()
        nn.init.xavier_uniform_(input_weights)
        nn.init.orthogonal_(recurrent_weights)
        nn.init.zeros_(second_bias)
        with torch.no_grad():
            input_gate, forget_gate, _, _ = bias.zero_().chunk(4)
            if memory is None:
                forget_gate.fill_(1)
            else:
                input_gate -= forget_gate.copy_(torch.linspace(-1, math.log(memory), units))
        layers.append(layer)
    return layers
