import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils.flop_counter import FlopCounterMode

from batdl.datamodules.charging import (
    ChargingDataModule,
    LabelledCharges,
    masked_profiles,
    weighted_labels,
    without_padding,
)
from batdl.errors import BatdlError
from batdl.features.charges import Minutes
from batdl.models.richter2020.encoder_decoder import EncoderDecoderTask
from batdl.nets.encoder_decoder import EncoderDecoder
from batdl.nets.lstm import weighted_mae
from batdl.nets.stateful import HealthEstimator, MonotoneForecaster

seeds = st.integers(0, 10**6)
variants = pytest.mark.parametrize("settings", [{}, {"tied_cycles": 10, "centred": True}])


def record(cycles, longest, seed, missing=()):
    rng = np.random.default_rng(seed)
    cycle = np.setdiff1d(np.arange(1, cycles + 1), missing)
    steps = rng.integers(longest - 3, longest + 1, len(cycle))
    values = rng.uniform([0, 3], [8, 3.6], (len(cycle), longest, 2)).astype(np.float32)
    values *= (np.arange(longest) < steps[:, None])[..., None]
    return LabelledCharges(Minutes(cycle, values, steps), np.linspace(1, 0.8, cycles))


CELLS = [record(43, 9, 0, missing=[7]), record(25, 14, 1), record(31, 6, 2)]


def batch(max_steps=120, cells=CELLS):
    profiles = masked_profiles([cell.charges for cell in cells], max_steps, 70)
    return profiles | weighted_labels([cell.health[9::10] for cell in cells], 7)


def task(**settings):
    torch.manual_seed(0)
    net = EncoderDecoder(120, 2, 70, 7, units=16, **settings)
    return EncoderDecoderTask(net).fit_scales(batch()).eval()


def test_the_default_shapes_are_the_thesiss():
    profiles = masked_profiles([CELLS[0].charges], 120, 1070)
    assert profiles["profiles"].shape == (1, 120, 2, 1070)
    assert (profiles["steps"][0] > 0).nonzero()[:, 0].tolist() == [n for n in range(43) if n != 6]
    assert ChargingDataModule(CELLS).train["health"].shape == (3, 107)
    net = EncoderDecoder(120, 3, 1070, 107)
    assert net.encoder[0].input_size == 3210
    assert [layer.hidden_size for layer in (*net.encoder, *net.decoder)] == [64, 32, 16, 16, 32, 64]


def test_current_is_normalised_and_voltage_standardised_over_the_real_minutes():
    data = batch()
    scaled = task().net.input.scaled(data["profiles"], data["steps"])
    real = torch.arange(120)[:, None] < data["steps"][:, None]
    current, voltage = scaled.transpose(2, 3)[real].T
    assert current.min() >= 0 and current.max() == 1
    assert voltage.mean() == pytest.approx(0, abs=1e-4)
    assert voltage.std(correction=0) == pytest.approx(1, abs=1e-4)


def test_the_weighted_loss_is_the_mean_of_each_cells_own_mae():
    labels = weighted_labels([np.array([1.0, 0.9]), np.array([1.0, 0.9, 0.8, 0.7])], 6)
    assert labels["weights"].sum(dim=1).tolist() == [6, 6]
    loss = weighted_mae(torch.ones(2, 6), labels["health"], labels["weights"])
    assert loss == pytest.approx((0.05 + 0.15) / 2)


@variants
@pytest.mark.parametrize("filler", [-1e6, 3.0, np.nan])
def test_values_under_the_mask_change_neither_output_nor_loss_nor_gradient(settings, filler):
    clean, dirty, model = batch(), batch(), task(**settings)
    masked = torch.arange(120)[:, None] >= dirty["steps"][:, None]
    dirty["profiles"].transpose(2, 3)[masked] = filler
    dirty["health"][dirty["weights"] == 0] = filler
    assert torch.equal(model(clean), model(dirty))
    losses = [model.losses(each)["loss"] for each in (clean, dirty)]
    assert torch.equal(*losses)
    gradients = [torch.autograd.grad(loss, list(model.parameters())) for loss in losses]
    torch.testing.assert_close(*gradients, rtol=0, atol=0)
    dirty["profiles"][0, 5, 0, 0] += 1  # whereas a real value does count
    assert not torch.equal(model(clean), model(dirty))


@variants
def test_the_amount_of_padding_changes_neither_output_nor_loss(settings):
    model, full = task(**settings), batch(120)
    for other in (batch(14), batch(40), without_padding(full)):
        torch.testing.assert_close(model(other), model(full), rtol=0, atol=1e-6)
        torch.testing.assert_close(model.losses(other), model.losses(full), rtol=0, atol=1e-4)
    alone = without_padding(batch(cells=CELLS[2:]))
    torch.testing.assert_close(model(alone), model(full)[2:], rtol=0, atol=1e-6)


def test_padding_costs_no_compute(monkeypatch):
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)  # the counter cannot see into it

    def flops(data):
        with FlopCounterMode(display=False) as counter:
            model.losses(data)["loss"].backward()
        return counter.get_total_flops()

    model = task()
    tight, loose = (ChargingDataModule(CELLS, (), steps, 70) for steps in (14, 120))
    assert flops(loose.train) == flops(tight.train) < flops(batch(14)) < flops(batch(120)) / 5
    short = {name: tensor[2:] for name, tensor in loose.train.items()}
    assert loose.on_before_batch_transfer(short, 0)["profiles"].shape == (1, 6, 2, 31)


def test_tied_cycles_are_the_thesiss_network_with_repeated_weights():
    tied, free = task(tied_cycles=10), task()
    weights, name = tied.state_dict(), "net.encoder.0.weight_ih_l0"
    weights[name] = weights[name].unflatten(1, (7, 2)).repeat_interleave(10, dim=1).flatten(1)
    free.load_state_dict(weights)
    torch.testing.assert_close(free(batch()), tied(batch()))


def test_relu_cuts_off_what_linear_lets_through():
    linear, relu = task(), task(activation="relu")
    torch.testing.assert_close(linear(batch()), relu(batch()))
    for each in (linear, relu):
        torch.nn.init.constant_(each.net.dense.bias, -100)
    assert linear(batch()).max() < 0 and not relu(batch()).any()


def test_dropout_acts_in_training_only():
    model = task()
    assert torch.equal(model(batch()), model(batch()))
    assert not torch.equal(model.train()(batch()), model(batch()))


@pytest.mark.parametrize("setting", [{"activation": "tanh"}, {"units": 6}, {"dropout": 1.0}])
def test_impossible_settings_are_named(setting):
    with pytest.raises(BatdlError, match=next(iter(setting))):
        EncoderDecoder(120, 2, 70, 7, **setting)


def test_a_stretched_record_has_its_charges_its_mask_and_its_labels_in_step():
    cell = CELLS[0]
    twice = cell.stretched(2.0)
    assert twice.charges.cycle[-1] == len(twice.health) == 86 and 14 not in twice.charges.cycle
    np.testing.assert_allclose(twice.health[1::2], cell.health)
    even = twice.charges.cycle % 2 == 0
    np.testing.assert_array_equal(twice.charges.values[even], cell.charges.values)


def test_the_estimator_gives_the_same_fed_a_cycle_at_a_time():
    torch.manual_seed(0)
    net, charges, state, outputs = HealthEstimator(5), 9 * torch.randn(2, 12, 5), None, []
    for charge in charges.split(1, dim=1):
        health, state = net(charge, state)
        outputs.append(health)
    torch.testing.assert_close(torch.cat(outputs, dim=1), net(charges)[0])
    assert not torch.allclose(outputs[-1], net(charges[:, -1:])[0])  # the state does matter


def scrambled_forecaster(seed):
    torch.manual_seed(seed)
    net = MonotoneForecaster(units=3).requires_grad_(False)
    net.start_at(torch.full([100], 4.0), life=100.0, end=-0.2)
    for parameter in net.parameters():
        parameter += torch.randn_like(parameter)
    return net.double()


@given(seeds, st.integers(1, 99))
def test_whatever_its_weights_the_forecaster_gives_the_same_in_parts(seed, first):
    net = scrambled_forecaster(seed)
    rates = 8 * torch.rand(1, 100).double()
    start, state = net(rates, first)
    rest, _ = net(rates, 100 - first, state)
    torch.testing.assert_close(torch.cat([start, rest], dim=1), net(rates, 100)[0])


@given(seeds, st.floats(0.05, 10), st.floats(0.01, 1))
def test_whatever_its_weights_more_current_anywhere_ages_the_forecaster_faster(seed, top, share):
    net = scrambled_forecaster(seed)
    rates = top * torch.rand(100).double()
    more = rates + 3 * torch.rand(100) * (torch.rand(100) <= share) + (torch.arange(100) == 50)
    slow, fast = net(torch.stack([rates, more]), 150)[0]
    assert torch.all(fast <= slow + 1e-12) and fast[0] < slow[0]
    assert torch.all(slow.diff() <= 1e-12)
