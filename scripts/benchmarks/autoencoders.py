"""Yao's five autoencoders as one stacked model, against five of `nn.GRU` trained in turn."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn
from torch.nn.functional import mse_loss, pad

import batdl
from batdl.datamodules.series import SeriesDataModule
from batdl.features.series import SERIES
from batdl.models.yao2022 import AutoencoderModel
from batdl.nets.autoencoder import ChannelwiseGRU, ChannelwiseLinear, GRUAutoencoders
from batdl.training.context import Context, Hardware
from batdl.training.fit import train_task
from batdl.training.task import Training
from benchmarks.row import Row

_ROUNDS = 3


class PlainAutoencoder(nn.Module):
    """One channel of `GRUAutoencoders` in stock layers. (B, cycles) -> (B, cycles)."""

    def __init__(self, stacked: GRUAutoencoders, channel: int) -> None:
        super().__init__()
        self.encoder, self.decoder = (_gru(g, channel) for g in (stacked.encoder, stacked.decoder))
        self.to_codes = _linear(stacked.to_codes, channel)
        self.to_series = _linear(stacked.to_series, channel)

    def forward(self, series: Tensor) -> Tensor:
        width = self.encoder.input_size
        steps = pad(series, (-series.shape[1] % width, 0)).unflatten(1, (-1, width))
        codes = self.to_codes(self.encoder(steps)[0].flatten(1))
        states = self.decoder(codes.unsqueeze(1).expand(-1, steps.shape[1], -1))[0]
        return self.to_series(states.flatten(1))


def rows(scratch: Path) -> Iterator[Row]:
    model = batdl.create_model("gru_autoencoder", f"model.channels=[{','.join(SERIES)}]")
    assert isinstance(model, AutoencoderModel)
    cells = [model.view(cell) for cell in batdl.load_data("demo", "data.n_cells=83")]
    data = SeriesDataModule(cells, [], model.channels, model.early_cycles)
    ratios = []
    with threadpool_limits(1):
        for seed in range(_ROUNDS):
            start = time.process_time()
            ours = train_task(
                lambda: model.new_task().fit_scales(data.train),
                data,
                model.training,
                Context(seed, Hardware("cpu")),
            )
            middle = time.process_time()
            torch.manual_seed(seed)
            untrained, series = model.new_task().net, ours.scale(data.train["series"])
            theirs = [
                _train(PlainAutoencoder(untrained, channel), each.contiguous(), model.training)
                for channel, each in enumerate(series.unbind(dim=2))
            ]
            ratios.append((time.process_time() - middle) / (middle - start))
            np.testing.assert_allclose(ours.losses(data.train)["loss"].item(), sum(theirs), 0.03)
    against = "five nn.GRU autoencoders in turn"
    yield Row("Yao's five autoencoders, speed", against, float(np.median(ratios)), 1.7, True)


def _train(net: nn.Module, series: Tensor, plan: Training) -> float:
    """A bare loop, which spares the rival Lightning's overhead. Gives the final loss."""
    optimizer = plan.optimizer(net.parameters())
    for _ in range(plan.epochs):
        optimizer.zero_grad()
        mse_loss(net(series), series).backward()
        optimizer.step()
    return mse_loss(net(series), series).item()


def _weights(stacked: ChannelwiseLinear, channel: int, suffix: str = "") -> dict[str, Tensor]:
    return {
        f"weight{suffix}": stacked.weight[channel],
        f"bias{suffix}": stacked.bias[channel, :, 0],
    }


def _linear(stacked: ChannelwiseLinear, channel: int) -> nn.Linear:
    layer = nn.Linear(stacked.weight.shape[2], stacked.weight.shape[1])
    layer.load_state_dict(_weights(stacked, channel))
    return layer


def _gru(stacked: ChannelwiseGRU, channel: int) -> nn.GRU:
    layer = nn.GRU(stacked.input.weight.shape[2], stacked.hidden.weight.shape[2], batch_first=True)
    layer.load_state_dict(
        _weights(stacked.input, channel, "_ih_l0") | _weights(stacked.hidden, channel, "_hh_l0")
    )
    return layer
