"""Each part of our own models, taken out on the real campaign where it matters most."""

import functools

import numpy as np
import pytest

import batdl
from batdl.cell import CAPACITY, Channel
from batdl.features.curve_shape import reading_offsets
from batdl.features.history import capacity_features
from batdl.models.ensemble.model import Ensemble
from batdl.models.remaining_life import RemainingLife, learning
from batdl.models.remaining_life.landmarks import Landmark, fit_landmark
from batdl.models.remaining_life.rows import TrainingRows
from papers.ablation import CASES, SEEDS, scores
from papers.parts import PARTS

# Its gain shows over many folds and seeds, and not on one. It has its own test below.
SLIGHT = "processes: waiting for protocols"
SCORED = sorted((part for part in PARTS if part.name != SLIGHT), key=lambda part: part.case)


def score(model, case, name):
    settings = ["model.folds=2" if name == "MAPE" and model == "ensemble" else "model.folds=3"]
    if model == "ensemble":
        return scores(model, CASES[case], SEEDS[0], settings)[name]
    return scores(model, CASES[case], SEEDS[0], [*settings, "model.trees=24"], folds=1)[name]


whole = functools.cache(score)
MEASURED = {}


def measured_once(model, cell, offsets_V, measure=Ensemble._features_of):
    """No part changes the features of Severson's cells, and they take most of a fit's time."""
    if offsets_V is None or model._covariates.conditions:
        return measure(model, cell, offsets_V)
    if "offsets" not in MEASURED:
        MEASURED["offsets"] = reading_offsets(batdl.load_data("severson"))
    key = cell.cell_id, float(cell[CAPACITY].values.sum())
    if key not in MEASURED:
        MEASURED[key] = measure(model, cell, MEASURED["offsets"])
    return MEASURED[key]


@pytest.mark.parametrize("part", SCORED, ids=lambda part: part.name)
def test_the_score_is_worse_without_it(part, mirror, monkeypatch):
    # Explanations take time and change no score.
    monkeypatch.setattr(Ensemble, "_drivers", lambda self, features, rows: [{}] * len(rows))
    monkeypatch.setattr(RemainingLife, "_explained", lambda self, forecasts, _: forecasts)
    monkeypatch.setattr(learning, "_backtest_ages", lambda example: [])
    monkeypatch.setattr(Ensemble, "_features_of", measured_once)
    before = whole(part.model, part.case, part.score)
    with part.taken_out():
        assert score(part.model, part.case, part.score) > 1.01 * before


def test_a_late_recovery_is_not_read_as_the_end_of_fading():
    age = np.arange(1.0, 401)
    health = Channel(age, 1 - 2e-4 * np.minimum(age, 360))
    quarter, tenth = capacity_features(health, age[-1:], 0.8)["recent_fade"][0]
    assert quarter < 0 and tenth == pytest.approx(0.6 * quarter)


def rows_at_100(count):
    fade = np.linspace(-2e-4, -1e-4, count)[:, None]
    features = {"age": np.full((count, 1), 100.0), "fade": fade}
    cell = np.arange(count)
    return TrainingRows(features, cell, np.log(-0.2 / fade[:, 0]), np.ones(count), cell >= 0)


@pytest.mark.parametrize(("protocols", "weights"), [(9, []), (10, [1.0])])
def test_a_process_waits_for_ten_finished_protocols(protocols, weights):
    used, groups = np.ones((1, 24), bool), np.arange(24) % protocols
    fitted = fit_landmark(RemainingLife().process, 100.0, rows_at_100(24), used, groups)
    assert [each.weight for each in fitted] == weights


def test_a_process_cannot_put_a_life_before_the_age():
    rows, process = rows_at_100(24), RemainingLife().process
    (fitted,) = fit_landmark(process, 100.0, rows, np.ones((1, 24), bool), rows.cell)
    too_late = Landmark(5000.0, fitted.training, fitted.fit, 1.0)
    features, start = rows.features | {"age": np.full((24, 1), 5000.0)}, np.full(24, 0.1)
    assert np.all(start + too_late.correction(process, features, start) > 0)
