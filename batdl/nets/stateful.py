"""Richter 2020, figure 5.1: LSTMs that take one step a cycle and carry their state to the next.

Both take and return that state, so a record may be fed whole, in parts or a cycle at a time.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor, nn

from batdl.errors import BatdlError
from batdl.nets.lstm import LstmState, full_precision, run_lstm
from batdl.nets.scaling import Standardize

_POWERS = (1, 2, 4)  # a prior: the powers of the charging rate that may cause damage
# Where the forecaster starts, for the input gate, the forget gate, the update and the output gate:
# it forgets nothing, and each cycle adds damage that grows with stress and with the damage so far.
_LOG_INPUT = torch.tensor([0.3, -1.6, -1.6, -1.6])
_LOG_RECURRENT = torch.tensor([2.4, -0.6, -0.6, -0.6])
_BIAS = torch.tensor([-1.5, 10.0, 0.0, 0.0])
# The output gate is at least half open, so health can always fall 1.5 times as far as end of life.
# Were this learned, curves would level off just above the threshold and never reach it.
_DEPTH = 3.0  # a prior


class HealthEstimator(nn.Module):
    """From a summary of each measured charge to the state of health at that cycle.

    Args:
        readings: The LSTM is given only so many linear readings of a summary. With few, its gates
            cannot come to depend on which protocol it is looking at.
    """

    def __init__(self, inputs: int, readings: int = 1, units: int = 16) -> None:
        super().__init__()
        _require_positive(readings=readings, units=units)
        self.read = nn.Linear(inputs, readings, bias=False)
        self.lstm, self.dense = nn.LSTM(readings, units, batch_first=True), nn.Linear(units, 1)
        self.output_scale = Standardize()
        _, _, bias, _ = self.lstm.parameters()
        with torch.no_grad():  # each unit starts as a moving average of its own length
            memory = torch.linspace(0, 4, units)
            bias[:units], bias[units : 2 * units] = -memory, memory
            self.read.weight *= 0.1

    def forward(self, charges: Tensor, state: LstmState | None = None) -> tuple[Tensor, LstmState]:
        """(B, cycles, inputs) to (B, cycles)."""
        with full_precision(charges):
            output, after = self.lstm(self.read(charges), state)
            return self.output_scale.inverse(self.dense(output).squeeze(-1)), after


class MonotoneForecaster(nn.Module):
    """From the planned C-rate at each state of charge to the state of health after each cycle.

    It is an ordinary LSTM whose weights are exponentials, and so positive, as are the biases of
    the update and the output gate. All four then rise with every rate and with the last output.
    By induction over the cycles, the state is never negative and rises with every rate of every
    earlier cycle; under a repeated plan it also rises from one cycle to the next. Health is a
    constant less a positive sum of the outputs. So, whatever the parameters, more current at any
    state of charge never gives more health at any cycle.

    Args:
        bands: Parts of the range of charge, each with its own sensitivity to current.
    """

    rate_scale: Tensor
    depth: Tensor
    usual_features: Tensor

    def __init__(self, units: int = 2, bands: int = 5) -> None:
        super().__init__()
        _require_positive(units=units, bands=bands)
        self.bands = bands
        self.register_buffer("rate_scale", torch.ones(()))
        self.register_buffer("depth", torch.ones(()))
        features = bands * len(_POWERS)
        self.register_buffer("usual_features", torch.ones(features))

        def near(value: float | Tensor, *shape: int) -> nn.Parameter:
            return nn.Parameter(value + 0.3 * torch.randn(*shape))

        self.log_stress = near(-math.log(features), 1, features)
        self.log_input = near(_LOG_INPUT[:, None, None], 4, units, 1)
        self.log_recurrent = near(_LOG_RECURRENT[:, None, None] - math.log(units), 4, units, units)
        self.bias = near(_BIAS[:, None], 4, units)
        self.log_share = near(0.0, units)
        self.initial = nn.Parameter(torch.zeros(()))
        self.output_scale = Standardize()

    @torch.no_grad()
    def start_at(self, rates: Tensor, life: float, end: float) -> None:
        """Set the scales, so that under these (bins,) rates health reaches `end` near `life`."""
        self.rate_scale.fill_(rates.mean())
        self.usual_features.copy_(self._features(rates[None])[0])
        self.depth.fill_(_DEPTH * (1 - end))
        self.bias[0] -= math.log(life)
        for _ in range(3):  # the input gate is nearly shut, so its bias is the log of a rate
            lasted = (self(rates[None], math.ceil(3 * life))[0] > end).sum().clamp(min=1)
            self.bias[0] += torch.log(lasted / life)

    def forward(
        self, rates: Tensor, repeats: int = 1, state: LstmState | None = None
    ) -> tuple[Tensor, LstmState]:
        """Charge `repeats` times at the (B, bins) rates: (B, repeats) states of health."""
        with full_precision(rates):
            stress, usual = (
                torch.log1p(features @ self.log_stress.exp().T)
                for features in (self._features(rates), self.usual_features)
            )
            # Centred on the usual plan, so that learning how much current matters leaves its life.
            offset = self.log_input[:1].exp() @ usual
            bias = torch.cat(
                [self.bias[:1] - offset, self.bias[1:2], self.bias[2:].exp()]
            ).flatten()
            weights = [each.exp().flatten(0, 1) for each in (self.log_input, self.log_recurrent)]
            output, after = run_lstm(
                stress[:, None].repeat(1, repeats, 1),
                [*weights, bias, torch.zeros_like(bias)],
                state,
            )
            lost = self.depth * (output @ self.log_share.softmax(dim=0))
            return self.output_scale.inverse(self.initial) - lost, after

    def _features(self, rates: Tensor) -> Tensor:
        powers = torch.stack([(rates / self.rate_scale) ** power for power in _POWERS], dim=1)
        return nn.functional.adaptive_avg_pool1d(powers, self.bands).flatten(1)


def _require_positive(**settings: int) -> None:
    for name, value in settings.items():
        if value < 1:
            raise BatdlError(f"model.net.{name} must be at least 1, not {value}.")
