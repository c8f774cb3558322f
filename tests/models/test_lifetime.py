"""The regressors, and the models of Chapman and Yao."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kurtosis
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import ElasticNet as SklearnElasticNet
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

import batdl
from batdl import cell as names
from batdl.estimators.regressors import ElasticNet, GaussianProcess, SupportVector
from batdl.features.summary import FEATURE_SETS, summary_features
from batdl.preprocess.labels import observed_fade
from batdl.training.context import Context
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
    variance = batdl.create_model("variance").fit(sets[0])
    net = batdl.create_model("elastic_net", "model.head.repeats=2").fit(sets[0])
    assert [rmse(variance, cells) for cells in sets] == pytest.approx([104, 138, 196], abs=2)
    assert rmse(net, sets[1]) <= 100
    assert rmse(net, sets[2]) <= 180


def chapmans(name, *overrides):
    return batdl.create_model(name, "experiment=chapman2023", *overrides)


def test_chapmans_published_errors(severson):
    train, *tests = (
        [c for c in severson if c.published_set == s] for s in ("train", "primary", "secondary")
    )
    svr = chapmans("svr").fit(train)
    assert [rmse(svr, cells) for cells in tests] == pytest.approx([79, 172], abs=1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_chapmans_mlp_is_scikit_learns_on_scipys_excess_kurtosis(demo):
    model = chapmans("mlp", "model.training.epochs=30", "model.training.optimizer.lr=0.01")
    model.fit(demo[:12], context=Context(seed=3))
    views = [model.view(cell) for cell in demo[:12]]
    x = summary_features(views, FEATURE_SETS["discharge"], 100)
    changes = [np.diff(view[names.CAPACITY_CURVE].at([10, 100]), axis=0)[0] for view in views]
    x[:, 3] = np.log10(np.abs(kurtosis(changes, axis=1)))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    settings = {"alpha": 1, "max_iter": 30, "learning_rate_init": 0.01, "n_iter_no_change": 30}
    theirs = MLPRegressor(hidden_layer_sizes=(32, 64, 32, 16), random_state=3, **settings)
    theirs.fit(x, np.log10([model.fade(cell).life for cell in demo[:12]]))
    ours = model.module.infer(model.inputs.of(views, 100)) / np.log(10)
    np.testing.assert_allclose(ours, theirs.predict(x), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("cnn", [(6, 1, 3, 3), (16, 6, 3, 3), (120, 16 * 23 * 23 + 6), (84, 120), (1, 84)]),
        ("lstm", [(512, 99), (512, 128), (1024, 128), (1024, 256), (32, 256), (1, 32)]),
    ],
)
def test_chapmans_networks_have_his_layers_and_his_image(name, weights, demo):
    task, data = chapmans(name).to_lightning(demo[:3])
    assert [tuple(p.shape) for p in task.parameters() if p.ndim > 1] == weights
    image = task.encoder.scales[0](data.train["curves"])
    assert image.shape == (3, 99, 100)
    assert image.std().item() == pytest.approx(1, abs=1e-3)
    assert not image[:, 10 - 2].any()
    log10 = data.train["log_life"].numpy() / np.log(10)
    target = task.life_scale(data.train["log_life"])
    np.testing.assert_allclose(target, log10 - log10.mean(), atol=1e-6)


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
    assert [each.title for each in loaded.exhibits()] == [e.title for e in model.exhibits()]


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
        ("elastic_net", "model.features=all", "variance, discharge, discharge_excess, full"),
        ("elastic_net", "model.head.l1_ratios=0.5", "must be a list"),
        ("svr", "model.head.kernels=[poly]", "rbf or sigmoid"),
        ("svr", "model.head.folds=1", "folds of 2"),
        ("cnn", "+model.init=zeros", "zero_head, pytorch, sklearn"),
        ("cnn", "model.inputs.names=[image]", "summary or curves"),
        ("gru_autoencoder", "model.channels=[voltage]", "log_var_delta_q"),
        ("gru_autoencoder", "model.channels=[]", "model.channels"),
    ],
)
def test_bad_settings_are_named(name, override, message):
    with pytest.raises(batdl.BatdlError, match=message):
        batdl.create_model(name, override)
