"""The papers' networks on campaigns without Q(V) at every cycle."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import batdl
from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.cli.main import main
from batdl.features.age_grid import STEPS, AgeGrid, _on_grid
from batdl.run.config import compose
from batdl.run.experiment import Experiment
from tests.campaigns import lab_cells
from tests.support import assert_same_forecasts, quick

NETWORKS = ["tm_seq2seq", "gru_autoencoder", "power_law"]
RIVALS = ["seq2seq", "cnn_1d", "cnn_bilstm", "se_cnn_lstm"]


@pytest.fixture(scope="module")
def cells():
    return lab_cells(30, every=30.5, unit="days")


def mape(model, cells):
    lives = np.array([model.fade(cell).life for cell in cells])
    return np.mean(np.abs([forecast.life for forecast in model.predict(cells)] / lives - 1))


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_learns_from_check_ups_and_conditions(name, cells, tmp_path):
    train, test = cells[:20], cells[20:]
    model = batdl.create_model(name, *quick(name), "model.training.epochs=60").fit(train)
    assert mape(model, test) < 0.7 * mape(batdl.create_model("mean").fit(train), test)
    assert model.inputs_read == ((CAPACITY, "dcr_mohm"), ("electrolyte", "temperature_C"))

    model.save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert_same_forecasts(model.predict(test), loaded.predict([cell.until(100) for cell in test]))
    assert len(loaded.plots()) == len(model.plots())
    (bare,) = loaded.predict([test[0].without(["dcr_mohm", "electrolyte"])])
    assert "it lacks electrolyte, dcr_mohm" in bare.out_of_domain

    module, data = batdl.create_model(name, *quick(name)).to_lightning(train, test=test)
    assert len(module(data.predict)) == len(test) and module.losses(data.test)["loss"].isfinite()


@pytest.mark.parametrize("name", [*RIVALS, "gru_autoencoder", "power_law"])
def test_capacity_alone_is_enough(name, cells):
    bare = [replace(cell.without(["dcr_mohm"]), conditions={}) for cell in cells[:6]]
    model = batdl.create_model(name, *quick(name), "model.training.epochs=2").fit(bare)
    assert model.predict(bare[:1])[0].life > 100 and model.inputs_read == ((CAPACITY,), ())


def test_a_run_says_that_these_are_not_the_papers_inputs(cells, tmp_path, capsys):

    batdl.write_store(cells[:12], tmp_path / "cells.h5")
    words = ["data=file", f"data.path={tmp_path / 'cells.h5'}", "logger=none", "workers=1"]
    words += ["intervals=conformal", "intervals.folds=2", "model.training.epochs=2"]
    assert main(["train", *words, f"hydra.run.dir={tmp_path}"]) == 0
    assert "These are not the paper's inputs" in capsys.readouterr().err
    assert "inputs. In their place" in (tmp_path / "report.html").read_text()
    assert batdl.Run(tmp_path).facts["input_set"] == "campaign"


def test_the_papers_inputs_stay_while_half_of_the_cells_have_them(demo):
    model = batdl.create_model("tm_seq2seq")
    lacking = [cell.without([CAPACITY_CURVE]) for cell in demo[:4]]
    young = [cell.until(40) for cell in demo[:9]]
    assert model.choose_inputs([*demo[:4], *lacking, *young]) == "paper"
    assert "lacks the channel" in model.why_not_train(lacking[0])
    assert model.choose_inputs([*demo[:3], *lacking]) == "campaign"
    assert not model.why_not_train(lacking[0])
    strict = batdl.create_model("tm_seq2seq", "model.input_set=paper")
    assert strict.choose_inputs(lacking) == "paper"


@pytest.mark.parametrize("name", ["variance", "cnn", "power_law_cnn", "lstm_encoder_decoder"])
def test_a_model_without_its_own_input_refuses_and_names_one_that_runs(name, cells):

    with pytest.raises(batdl.BatdlError, match=r"can use none.*\(model=ensemble"):
        Experiment(compose([f"model={name}"]), cells)


@given(st.lists(st.integers(1, 99), max_size=5), st.integers(50, 100))
def test_a_steady_fade_is_the_same_on_the_grid_whenever_it_was_measured(ages, last):
    age = np.unique([0, *(each for each in ages if each < last), last])
    cell = Cell("a", 2.0, {CAPACITY: Channel(age, 1.9 - 0.002 * age)}, age_unit="days")
    first, change = _on_grid(cell, CAPACITY, 100)
    np.testing.assert_allclose(first, 0.95)
    np.testing.assert_allclose(change[:, 0], -0.001 * (np.arange(STEPS) + 0.5) * 100 / STEPS)


def test_check_up_curves_give_the_mean_and_variance_of_their_change():
    voltage, age = np.linspace(4, 3, 11), np.array([0, 50, 100])

    def cell(rate):
        curves = np.outer(1 - rate * age, 4 - voltage)
        channels = {CAPACITY_CURVE: Channel(age, curves, voltage)}
        return Cell("a", 1.0, channels | {CAPACITY: Channel(age, curves[:, -1])}, age_unit="days")

    grid = AgeGrid.of([cell(1e-4), cell(1e-3)], 100)
    scaled = grid.measure([cell(5e-4)])["series"][0, -1]
    lost = 5e-4 * grid.ages[-1]
    expected = [-lost, -lost / 2, np.log10(0.1 * lost**2)]
    np.testing.assert_allclose(np.sinh(scaled) * grid.series.std + grid.series.mean, expected, 1e-4)
