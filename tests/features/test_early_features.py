"""Severson's summary features, Yao's series and the selection among codes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LinearRegression

import batdl
from batdl import cell as names
from batdl.cell import Cell, Channel
from batdl.datamodules.early import Inputs
from batdl.datamodules.series import SeriesDataModule
from batdl.estimators.regressors import cv_folds
from batdl.features.selection import forward_selection, pearson
from batdl.features.series import SERIES, feature_series
from batdl.features.summary import FEATURE_SETS, summary_features

SHAPE = np.linspace(0, 1, 60) ** 2


def drifting_cell(nominal=1.0, first_cycle=1, top_V=3.5):
    """Every channel changes in proportion to the cycle number."""
    k, volts = np.arange(first_cycle, 101), np.linspace(top_V, 2.0, len(SHAPE))
    channels = {
        names.CAPACITY: Channel(k, nominal * (1 - 1e-4 * k)),
        names.CAPACITY_CURVE: Channel(k, nominal * (SHAPE - 1e-3 * np.outer(k, SHAPE)), volts),
        names.RESISTANCE: Channel(k, 0.02 - 1e-5 * k),
        names.CHARGE_TIME: Channel(k, 600.0 + k),
        names.MEAN_TEMPERATURE: Channel(k, 30 + 0.01 * k),
        names.MAX_TEMPERATURE: Channel(k, 35 + 0.02 * k),
        names.TEMPERATURE_CURVE: Channel(k, 30 + 0.1 * np.outer(k, SHAPE), volts),
    }
    return Cell("drifting", nominal, channels)


@given(st.floats(0.002, 300), st.integers(0, 2), st.floats(3.0, 4.4))
def test_summary_features_have_their_closed_forms_on_any_cell(nominal, first_cycle, top_V):
    expected = {
        "log_min_delta_q": np.log10(0.09),
        "log_var_delta_q": np.log10(0.09**2 * SHAPE.var()),
        "log_skew_delta_q": np.log10(stats.skew(SHAPE)),
        "log_kurtosis_delta_q": np.log10(stats.kurtosis(SHAPE, fisher=False)),
        "log_excess_kurtosis_delta_q": np.log10(abs(stats.kurtosis(SHAPE))),
        "initial_capacity": 0.9998,
        "capacity_rise": 0.0,
        "fade_slope": -1e-4,
        "fade_intercept": 1.0,
        "charge_time": 604.0,
        "temperature_integral": 99 * 30.51,
        "min_resistance": 0.019,
        "resistance_change": -98e-5,
    }
    assert set(expected) == set().union(*FEATURE_SETS.values())
    found = summary_features([drifting_cell(nominal, first_cycle, top_V)], list(expected), 100)
    np.testing.assert_allclose(found[0], list(expected.values()), atol=1e-9)


def test_the_series_have_their_closed_forms():
    since = np.arange(1, 91)
    fall_in_percent = 100 * 1e-5 * (since + 6) / (0.02 - 4e-5)
    expected = [
        np.log((1e-3 * since) ** 2 * SHAPE.var() + 1e-8),
        np.log(1e-3 * since + 1e-3),
        -np.log1p(fall_in_percent),
        0.02 * since,
        np.log((0.1 * since) ** 2 * SHAPE.var() + 1e-6),
    ]
    found = feature_series([drifting_cell(nominal=50.0)], list(SERIES), 100)
    np.testing.assert_allclose(found[0].T, expected)


@given(st.integers(10, 100))
def test_a_cell_that_never_changes_has_finite_inputs_in_any_window(early_cycles):
    cell = drifting_cell()
    still = {n: replace(c, values=c.at(np.ones(len(c)))) for n, c in cell.channels.items()}
    cells = [replace(cell, channels=still)]
    assert np.isfinite(feature_series(cells, list(SERIES), early_cycles)).all()
    for features in FEATURE_SETS:
        inputs = Inputs(("curves", "summary"), features).of(cells, early_cycles)
        assert all(tensor.isfinite().all() and tensor.numel() for tensor in inputs.values())


@pytest.fixture(scope="module")
def thermal(severson, real_files):
    """36 real cells with all five of Yao's channels, and the arrays they came from."""
    with np.load(real_files / "severson_thermal.npz") as file:
        arrays = dict(file)
    cycle, by_id, cells = arrays["cycle"], {cell.cell_id: cell for cell in severson}, []
    for row, cell_id in enumerate(arrays["cell_id"]):
        more = {
            names.RESISTANCE: Channel(cycle, arrays["resistance_ohm"][row]),
            names.MAX_TEMPERATURE: Channel(cycle, arrays["max_temperature_C"][row]),
            names.TEMPERATURE_CURVE: Channel(
                cycle, arrays["discharge_temperature_C"][row], arrays["voltage_V"]
            ),
        }
        cells.append(replace(by_id[cell_id], channels={**by_id[cell_id].channels, **more}))
    return cells, arrays


def test_all_five_series_on_real_values(thermal):
    cells, arrays = thermal
    series = SeriesDataModule(cells, [], list(SERIES), 100).train["series"].numpy()
    assert series.shape == (36, 90, 5)
    assert np.isfinite(series).all()

    # The file's columns start at cycle 2: cycle 4 is column 2, and cycle 10 is column 8.
    curves = np.array([cell[names.CAPACITY_CURVE].values for cell in cells]) / 1.1
    resistance, hottest = arrays["resistance_ohm"], arrays["max_temperature_C"]
    delta_q = curves[:, -1] - curves[:, 8]
    delta_t = arrays["discharge_temperature_C"][:, -1] - arrays["discharge_temperature_C"][:, 8]
    np.testing.assert_allclose(np.exp(series[:, -1, 0]), delta_q.var(axis=1), rtol=1e-3)
    np.testing.assert_allclose(np.exp(series[:, -1, 1]), 1e-3 - delta_q.min(axis=1), rtol=1e-4)
    np.testing.assert_array_equal(series[..., 2] < 0, resistance[:, 9:] < resistance[:, 2:3])
    assert np.mean(series[..., 2] < 0) == pytest.approx(0.78, abs=0.02)  # no plain logarithm
    np.testing.assert_allclose(series[..., 3], hottest[:, 9:] - hottest[:, 8:9], atol=1e-4)
    np.testing.assert_allclose(np.exp(series[:, -1, 4]), delta_t.var(axis=1), rtol=1e-3)


def test_the_model_runs_on_five_real_channels_and_names_them(thermal):
    cells, _ = thermal
    overrides = f"model.channels=[{','.join(SERIES)}]", "model.training.epochs=40"
    model = batdl.create_model("gru_autoencoder", *overrides).fit(cells[:30])
    assert all(200 < forecast.life < 800 for forecast in model.predict(cells[30:]))
    channels = model.exhibits()[0]
    assert [row[0] for row in channels.rows] == list(SERIES)
    assert all(int(row[2].rstrip("%")) > 30 for row in channels.rows)


def test_a_resistance_of_zero_is_a_missing_value():
    cell = drifting_cell()
    resistance = cell[names.RESISTANCE]
    holed = replace(resistance, values=resistance.values * ~np.isin(resistance.cycle, [4, 50]))
    model = batdl.create_model("gru_autoencoder", "model.channels=[log_delta_resistance]")
    views = [model.view(replace(cell, channels={**cell.channels, names.RESISTANCE: holed})), cell]
    np.testing.assert_allclose(*feature_series(views, model.channels, 100))


@pytest.mark.parametrize("seed", range(3))
def test_selection_and_correlation_agree_with_scikit_learn_and_scipy(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(40, 6))
    y = x @ rng.normal(size=6) + rng.normal(size=40)
    folds = cv_folds(40, 10, 1, seed)
    theirs = SequentialFeatureSelector(
        LinearRegression(), n_features_to_select=3, cv=folds, scoring="neg_mean_squared_error"
    ).fit(x, y)
    assert sorted(forward_selection(x, y, folds)[0][:3]) == list(theirs.get_support(indices=True))
    correlations = pearson(np.column_stack([x[:, 0], np.ones(40), y]))
    assert correlations[-1, :2] == pytest.approx([stats.pearsonr(x[:, 0], y)[0], 0])
