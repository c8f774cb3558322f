"""Chapman's encoders and Yao's stacked autoencoders."""

from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from batdl import BatdlError
from batdl.nets.autoencoder import GRUAutoencoders
from batdl.nets.encoders import CNN, LSTM, MLP, ScaledEncoder
from benchmarks.autoencoders import PlainAutoencoder


@settings(max_examples=15)
@given(st.integers(1, 5), st.integers(1, 30), st.integers(1, 7))
def test_stacked_autoencoders_equal_those_of_nn_gru(channels, cycles, cycles_per_step):
    torch.manual_seed(0)
    stacked = GRUAutoencoders(channels, cycles, 3, 4, cycles_per_step)
    series = torch.randn(6, cycles, channels)
    decoded = stacked(series)
    decoded.square().sum().backward()
    for channel in range(channels):
        plain = PlainAutoencoder(stacked, channel)
        theirs = plain(series[..., channel])
        theirs.square().sum().backward()
        torch.testing.assert_close(decoded[..., channel], theirs)
        for ours, gru in ((stacked.encoder, plain.encoder), (stacked.decoder, plain.decoder)):
            torch.testing.assert_close(ours.hidden.weight.grad[channel], gru.weight_hh_l0.grad)
            torch.testing.assert_close(ours.input.weight.grad[channel], gru.weight_ih_l0.grad)


@pytest.mark.parametrize(
    "encoder",
    [
        None,
        MLP,
        LSTM,
        CNN,
        partial(LSTM, hidden_size=[3, 5], along="voltages", dense_sizes=[32]),
        partial(CNN, padding=False),
    ],
)
@settings(max_examples=15)
@given(cycles=st.integers(1, 13), voltages=st.integers(1, 13))
def test_an_encoder_takes_any_image_and_keeps_cells_apart(encoder, cycles, voltages):
    torch.manual_seed(0)
    batch = {"curves": torch.randn(5, cycles, voltages), "summary": torch.randn(5, 6)}
    net = ScaledEncoder(encoder, {name: tensor.shape[1:] for name, tensor in batch.items()})
    net.fit_scales(batch)
    encoding = net(batch)
    assert encoding.shape == (5, net.width)
    alone = {name: tensor[2:3] for name, tensor in batch.items()}
    torch.testing.assert_close(net(alone), encoding[2:3])
    assert not torch.equal(net(batch | {"summary": batch["summary"] + 1}), encoding)


def test_settings_that_cannot_work_are_named():
    with pytest.raises(BatdlError, match="reads curves"):
        LSTM([(6,)])
    with pytest.raises(BatdlError, match="cycles or voltages"):
        LSTM([(6, 6)], along="time")
    with pytest.raises(BatdlError, match="cycles_per_step"):
        GRUAutoencoders(2, 90, cycles_per_step=0)
