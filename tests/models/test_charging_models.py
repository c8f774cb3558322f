import math
from dataclasses import replace

import numpy as np
import pytest
from omegaconf import OmegaConf

import batdl
from batdl.cell import CAPACITY, PROFILE_CURRENT, PROFILE_TEMPERATURE, PROFILE_TIME, Channel
from batdl.evaluation.metrics import Truth, score
from batdl.forecast import Forecast
from batdl.preprocess.labels import observed_fade
from batdl.run.config import CONF
from tests.support import assert_same_forecasts, capacity_cell, quick

NETWORKS = ("lstm_encoder_decoder", "stateful_lstm", "stateful_lstm_forecast")
NAMES = (*NETWORKS, "median_curve", "stretched_median_curve")


def fit(name, cells, *overrides):
    return batdl.create_model(name, *quick(name), *overrides).fit(cells)


@pytest.fixture(scope="module")
def models(demo):
    return {name: fit(name, demo[:12]) for name in NAMES}


def without(cell, *names):
    return replace(cell, channels={n: c for n, c in cell.channels.items() if n not in names})


def soh_mae(model, cells):
    return score(model.predict(cells), [Truth.of(cell, 100, 0.8) for cell in cells])["soh_mae"]


@pytest.mark.parametrize("name", NAMES)
def test_the_label_is_no_input(name, models, demo):
    cell = demo[20]
    profiles = [name for name in cell.channels if name.startswith("profile_")]
    bare = replace(cell.until(None, profiles), cycle_life=5.0)
    assert CAPACITY not in models[name].view(cell)
    assert_same_forecasts(models[name].predict([cell]), models[name].predict([bare]))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("last", [1, 100, None])
def test_a_record_of_any_length_gets_a_single_peaked_curve_to_end_of_life(name, last, models, demo):
    (forecast,) = models[name].predict([demo[20].until(last)])
    assert np.all(np.diff(forecast.capacity_Ah[np.argmax(forecast.capacity_Ah) :]) <= 1e-12)
    assert forecast.life_at(0.8) == pytest.approx(forecast.life, abs=1.01)


@pytest.mark.parametrize("last", [1, 17, 250])
def test_an_estimate_depends_on_no_later_cycle_nor_on_the_records_length(last, models, demo):
    cell, rng = demo[20], np.random.default_rng(0)
    scrambled = {}
    for name, channel in cell.channels.items():
        later = channel.cycle > last
        values = channel.values.copy()
        values[later] *= rng.uniform(0.5, 1.5, values[later].shape)
        scrambled[name] = replace(channel, values=values)
    cells = [cell, cell.until(last), replace(cell, channels=scrambled)]
    whole, cut, other = (f.capacity_Ah for f in models["stateful_lstm"].predict(cells))
    np.testing.assert_allclose(cut[:last], whole[:last], rtol=1e-6)
    np.testing.assert_allclose(other[:last], whole[:last], rtol=1e-6)
    assert not np.allclose(other[: last + 200], whole[: last + 200], rtol=1e-6)


def test_the_encoder_decoder_does_depend_on_the_records_length(models, demo):
    whole, cut = models["lstm_encoder_decoder"].predict([demo[20], demo[20].until(150)])
    assert not np.allclose(whole.capacity_Ah[:100], cut.capacity_Ah[:100], rtol=1e-6)


def test_a_continued_curve_is_flagged(models, demo):
    (forecast,) = models["stateful_lstm"].predict([demo[0].until(100)])
    assert "after cycle 100 the curve is the training cells' typical one" in forecast.out_of_domain


def test_the_forecaster_needs_only_a_name_or_else_one_charge(models, demo):
    model, cell = models["stateful_lstm_forecast"], demo[20]
    assert model.view(cell).channels == {}
    unnamed = replace(cell, protocol="fast")
    view = model.view(unnamed)
    assert {n: len(c) for n, c in view.channels.items()} == {PROFILE_TIME: 1, PROFILE_CURRENT: 1}
    named, measured = model.predict([cell, unnamed])
    assert measured.life == pytest.approx(named.life, rel=0.1)
    assert "is not a name such as" in model.check(without(unnamed, PROFILE_CURRENT))[0]


def test_no_weights_let_the_forecast_level_off_above_end_of_life(demo):
    model = fit("stateful_lstm_forecast", demo[:12])
    state = model.state()
    weights = state["learned"]["weights"]
    weights["net.bias"][3] = weights["net.log_share"][:] = -20.0
    (forecast,) = model.restore(state).predict(demo[:1])
    assert forecast.capacity_Ah[-1] <= 0.88


def test_temperature_is_read_where_every_training_cell_has_it(models, demo):
    cold = without(demo[20], PROFILE_TEMPERATURE)
    assert "model.temperature=false" in models["stateful_lstm"].check(cold)[0]
    for model in (
        fit("stateful_lstm", [*demo[:3], cold]),
        fit("stateful_lstm", demo[:3], "model.temperature=false"),
    ):
        assert_same_forecasts(model.predict([demo[20]]), model.predict([cold]))


def test_cells_without_profiles_are_refused_by_name(models):
    with pytest.raises(batdl.BatdlError, match="lacks the channels profile_time_s"):
        models["lstm_encoder_decoder"].predict([capacity_cell(np.ones(200), nominal_Ah=1.1)])


def test_scaling_is_fitted_on_the_training_cells_alone(demo):
    current = demo[5][PROFILE_CURRENT]
    doubled = {**demo[5].channels, PROFILE_CURRENT: Channel(current.cycle, 2 * current.values)}
    name = "lstm_encoder_decoder"
    alone, validated = (
        batdl.create_model(name, *quick(name)).fit(demo[:4], val).state()["learned"]["weights"]
        for val in ([], [replace(demo[5], channels=doubled)])
    )
    for key in ("net.input.scale.std", "net.input.mean_charge", "net.output_scale.mean"):
        np.testing.assert_array_equal(alone[key], validated[key])


def test_the_thesiss_measure_ignores_a_cells_own_maximum(models):
    cycle = np.arange(1, 201)
    fade = observed_fade(capacity_cell(1 - 0.001 * (cycle - 1), cycle_life=200), 0.8)
    scaled, flat = (
        models["median_curve"].own_metrics([Forecast("c", 1.0, 200, cycle, curve)], [fade])
        for curve in (0.9 * fade.capacity_Ah, np.ones(200))
    )
    assert scaled["soh_of_max_mae"] == pytest.approx(0, abs=1e-9)
    assert flat["soh_of_max_mae"] == pytest.approx(10.4)  # the mean of 0.9, 1.9, ... 19.9


def test_the_length_of_a_record_gives_the_life_away(models, demo):
    for forecast, cell in zip(models["stretched_median_curve"].predict(demo), demo, strict=True):
        assert forecast.life == pytest.approx(observed_fade(cell, 0.8).life, rel=0.1)


@pytest.mark.parametrize(
    ("name", "settings", "share"),
    [
        ("stateful_lstm", ["model.training.epochs=60", "model.training.optimizer.lr=0.03"], 0.3),
        ("stateful_lstm_forecast", ["model.training.epochs=40"], 0.8),
        (
            "lstm_encoder_decoder",
            ["model.training.epochs=80", "model.stretched_copies=14", "model.net.layers=1"],
            0.7,
        ),
    ],
)
def test_the_networks_learn_more_than_the_median_curve_knows(name, settings, share, demo):
    train, test = demo[:18], demo[18:]
    model = batdl.create_model(name, *settings).fit(train)
    assert soh_mae(model, test) < share * soh_mae(fit("median_curve", train), test)


def test_the_grid_has_the_thesiss_72_points():
    sweeper = OmegaConf.load(CONF / "sweep" / "lstm_encoder_decoder.yaml").hydra.sweeper
    sizes = [choice.count(",") + 1 for choice in sweeper.params.values()]
    assert math.prod(sizes) == sweeper.n_trials == 72 and sweeper.sampler == "grid"
