import numpy as np
import pytest

from batdl import Forecast
from batdl.evaluation.metrics import Truth, average, score
from tests.support import capacity_cell


def line(life, cycles):
    return 2.0 - 0.4 * np.arange(1, cycles + 1) / life


def truth(life, cycles=None):
    cell = capacity_cell(line(life, cycles or life), nominal_Ah=2.0)
    return Truth.of(cell if cycles else type(cell)(**vars(cell) | {"cycle_life": life}), 100, 0.8)


def forecast(name, life, **more):
    return Forecast(name, 2.0, life, np.arange(1, life + 1), line(life, life), **more)


def test_life_metrics_by_hand_and_a_censored_cell_is_not_scored():
    forecasts = [
        forecast("a", 530, life_low=400, life_high=612),
        forecast("b", 960, life_low=900, life_high=996),
        forecast("censored", 300, life_low=200, life_high=400),
    ]
    metrics = score(forecasts, [truth(500), truth(1000), truth(2000, cycles=400)])
    expected = {
        "n_cells": 2,
        "life_mae": 35,
        "life_rmse": 1250**0.5,
        "life_mape": 5,
        "coverage": 0.5,
        "interval_width": 0.25,
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)


def test_curve_metrics_match_the_closed_form():
    metrics = score([forecast("a", 1250)], [truth(1000)])
    # Every level is reached 25% late, and the gap grows evenly to 4 points of nominal capacity.
    assert metrics["points_mape"] == pytest.approx(25, abs=0.01)
    assert metrics["points_mae"] == pytest.approx(0.25 * 595, abs=0.1)
    assert metrics["soh_mae"] == pytest.approx(2, abs=0.01)
    assert metrics["soh_rmse"] == pytest.approx(4 / 3**0.5, abs=0.01)


def test_repeats_are_averaged_with_their_sample_deviation():
    assert average([{"x": 1.0}, {"x": 3.0}]) == pytest.approx({"x": 2, "x_std": 2**0.5})
    assert average([{"x": 1.0}]) == {"x": 1}
