"""The regressors, and the models of Chapman and Yao."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import ElasticNet as SklearnElasticNet
from sklearn.svm import SVR

import batdl
from batdl import cell as names
from batdl.models.regressors import ElasticNet, GaussianProcess, SupportVector
from batdl.preprocess.labels import observed_fade
from batdl.report.plots import draw
from tests.support import assert_same_forecasts, quick

MODELS = [
    "variance", "elastic_net", "svr", "mlp", "lstm", "cnn", "gru_autoencoder", "power_law",
    "power_law_cnn", "power_law_sequential",
]  # fmt: skip


def gaussian_process(length_scale, noise):
    return GaussianProcessRegressor(RBF(length_scale), alpha=noise, optimizer=None)


def rmse(model, cells):
    pairs = zip(model.predict(cells), cells, strict=True)
    return np.sqrt(np.mean([(f.life - observed_fade(c, 0.8).life) ** 2 for f, c in pairs]))


@pytest.mark.parametrize(
    ("head", "estimator"),
    [
        (ElasticNet(repeats=1), SklearnElasticNet),
        (SupportVector(repeats=1, kernels=["rbf"]), SVR),
        (SupportVector(repeats=1, kernels=["sigmoid"]), SVR),
        (GaussianProcess(repeats=1), gaussian_process),
    ],
)
def test_plain_arrays_predict_what_scikit_learn_does(head, estimator):
    rng = np.random.default_rng(0)
    x = rng.normal([5, -3, 0], [1, 20, 0.01], size=(50, 3))
    y = np.sin(x[:, 0]) + x[:, 1] / 20 + 6
    fitted = head.fit(x[:40], y[:40], seed=0)
    z, mean, std = (x - x[:40].mean(axis=0)) / x[:40].std(axis=0), y[:40].mean(), y[:40].std()
    theirs = estimator(**fitted.chosen).fit(z[:40], (y[:40] - mean) / std).predict(z[40:])
    np.testing.assert_allclose(fitted.predict(x[40:]), theirs * std + mean, atol=1e-3)
    assert np.std(fitted.predict(x[40:]) - y[40:]) < 0.7 * y.std()


@pytest.mark.parametrize(
    "head", [ElasticNet(), SupportVector(repeats=1), GaussianProcess(repeats=1)]
)
def test_a_constant_target_is_predicted(head):
    x = np.arange(6.0).reshape(3, 2)
    np.testing.assert_allclose(head.fit(x, np.full(3, 7.0), seed=0).predict(x + 1), 7)


def test_seversons_published_errors(severson):
    sets = [
        [c for c in severson if c.published_set == s] for s in ("train", "primary", "secondary")
    ]
    variance, net = (batdl.create_model(name).fit(sets[0]) for name in ("variance", "elastic_net"))
    assert [rmse(variance, cells) for cells in sets] == pytest.approx([104, 138, 196], abs=2)
    assert rmse(net, sets[1]) <= 100
    assert rmse(net, sets[2]) <= 180


def another_chemistry(cell):
    """Fifty times the capacity, over a higher and narrower voltage window."""
    channels = {}
    for name in (names.CAPACITY, names.CAPACITY_CURVE):
        channel = cell[name]
        grid = None if channel.voltage_V is None else 1.4 + 0.8 * channel.voltage_V
        channels[name] = replace(channel, values=50 * channel.values, voltage_V=grid)
    return replace(cell, nominal_Ah=50 * cell.nominal_Ah, channels=channels)


@pytest.mark.parametrize("name", MODELS)
def test_ten_cycles_of_any_capacity_and_voltage_window_give_the_same_lives(name, demo, tmp_path):
    lives = []
    for cells in (demo[:16], [another_chemistry(cell) for cell in demo[:16]]):
        model = batdl.create_model(name, *quick(name), "early_cycles=10").fit(cells[:12])
        lives.append([forecast.life for forecast in model.predict(cells[12:])])
    np.testing.assert_allclose(*lives, rtol=0.03)
    model.save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert [draw(each).title for each in loaded.exhibits()] == [e.title for e in model.exhibits()]


@pytest.mark.parametrize(
    ("name", "override"),
    [
        ("svr", "model.features=full"),
        ("mlp", "model.inputs.features=full"),
        ("gru_autoencoder", "model.channels=[log_delta_resistance]"),
    ],
)
def test_further_channels_are_used_and_a_missing_one_is_named(name, override, demo):
    model = batdl.create_model(name, *quick(name), override).fit(demo[:24])
    lives = [observed_fade(cell, 0.8).life for cell in demo[:24]]
    assert rmse(model, demo[:24]) < np.std(lives)
    with pytest.raises(batdl.BatdlError, match=names.RESISTANCE):
        model.predict([demo[25].until(None, [names.CAPACITY, names.CAPACITY_CURVE])])


@pytest.mark.parametrize("head", ["gaussian_process", "svr"])
def test_both_stages_are_saved_as_one_with_any_head(head, demo, tmp_path):
    model = batdl.create_model("gru_autoencoder", *quick("gru_autoencoder"), f"model/head={head}")
    model.fit(demo[:24]).save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert_same_forecasts(model.predict(demo[24:]), loaded.predict(demo[24:]))


@pytest.mark.parametrize(
    ("name", "override", "message"),
    [
        ("elastic_net", "model.features=all", "variance, discharge, full"),
        ("elastic_net", "model.head.l1_ratios=0.5", "must be a list"),
        ("svr", "model.head.kernels=[poly]", "rbf or sigmoid"),
        ("svr", "model.head.folds=1", "folds of 2"),
        ("cnn", "model.inputs.names=[image]", "summary or curves"),
        ("gru_autoencoder", "model.channels=[voltage]", "log_var_delta_q"),
        ("gru_autoencoder", "model.channels=[]", "model.channels"),
    ],
)
def test_bad_settings_are_named(name, override, message):
    with pytest.raises(batdl.BatdlError, match=message):
        batdl.create_model(name, override)
