import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import batdl
from batdl.nets.blocks import SegmentMeans, SqueezeExcite
from batdl.nets.scaling import Standardize
from batdl.nets.trend import trend_features, trend_matching_loss


def test_trend_features_by_hand():
    features = trend_features(torch.tensor([[1.0, 2.0, 6.0]]))
    torch.testing.assert_close(features, torch.tensor([[1.0, 0.5, 1.5]]))


@given(st.integers(1, 9), st.integers(0, 1000))
def test_the_trend_loss_equals_the_double_sum_of_eq_16(rows, seed):
    encodings = torch.randn(rows, 7, generator=torch.Generator().manual_seed(seed))
    features = trend_features(encodings)
    double_sum = sum(((a - b) ** 2).mean() for a in features for b in features)
    torch.testing.assert_close(trend_matching_loss(encodings) * rows**2, double_sum)


def test_the_se_block_follows_eqs_8_to_10():
    block, x = SqueezeExcite(8), torch.randn(2, 8, 5)
    squeezed = x.sum(dim=2) / 5
    weights = torch.sigmoid(block.gate[2](torch.relu(block.gate[0](squeezed))))
    torch.testing.assert_close(block(x), torch.einsum("bc,bct->bct", weights, x))


@pytest.mark.parametrize("name", ["tm_seq2seq", "seq2seq", "cnn_1d", "cnn_bilstm", "se_cnn_lstm"])
@pytest.mark.parametrize("length", [8, 98])
def test_networks_keep_samples_independent(name, length):
    net = batdl.create_model(name).new_task().net.eval()
    sequences, levels = torch.randn(4, 2, length), torch.randn(4, 10)
    together, alone = net(sequences, levels)[0], net(sequences[2:3], levels[2:3])[0]
    assert together.shape == (4, 10)
    torch.testing.assert_close(together[2:3], alone)


def test_the_se_block_and_trend_matching_can_be_switched_off():
    def parts(*overrides):
        task = batdl.create_model("tm_seq2seq", *overrides).new_task()
        return any(
            isinstance(each, SqueezeExcite) for each in task.modules()
        ), task.trend_weight > 0

    assert parts() == (True, True)
    assert parts("model.net.squeeze_excite=false") == (False, True)
    assert parts("model.trend_matching=false") == (True, False)


@given(st.integers(1, 40), st.integers(1, 9))
def test_segment_means_equal_adaptive_pooling(length, segments):
    x = torch.randn(2, 3, length)
    torch.testing.assert_close(SegmentMeans(segments)(x), torch.nn.AdaptiveAvgPool1d(segments)(x))


@pytest.mark.parametrize("name", ["tm_seq2seq", "seq2seq"])
def test_the_decoder_reads_levels_that_fall_in_equal_steps(name, demo):
    task, data = batdl.create_model(name).to_lightning(demo[:6])
    read = []
    task.net.decoder.register_forward_pre_hook(lambda _, inputs: read.append(inputs[0][..., 0]))
    task(data.train)
    steps = read[0].diff()
    assert (steps < -0.2).all()
    torch.testing.assert_close(steps, steps[:, :1].expand_as(steps), atol=1e-4, rtol=0)


def test_standardize_scales_per_channel_and_leaves_a_constant_one_finite():
    x = torch.stack([5 + 3 * torch.randn(50, 9), torch.full((50, 9), 0.8)], dim=1)
    scale = Standardize(2, 1).fit(x)
    assert scale(x)[:, 0].std(correction=0) == pytest.approx(1, abs=1e-4)
    assert scale(x)[:, 1].abs().max() < 1e-5
    torch.testing.assert_close(scale.inverse(scale(x)), x)
