from dataclasses import replace
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import batdl
from batdl.cell import CAPACITY, Channel
from batdl.curves.empirical import EMPIRICAL_MODELS
from batdl.curves.power_law import LogFades
from batdl.models.liu2021 import qp
from batdl.models.liu2021.end_to_end import PowerLawModel
from batdl.models.liu2021.law import Bounds
from batdl.models.liu2021.search import Search, Trials
from batdl.preprocess.labels import observed_fade
from batdl.training.context import Context
from benchmarks.power_law import cvxpy_fit
from tests.support import capacity_cell, quick

MODEL = PowerLawModel()


def lawful_cell(life, exponent, nominal=1.0):
    """Q = Q₀ (1 − a kᵇ), at 80% of Q₀ after `life` cycles."""
    capacity = nominal * (1 - 0.2 * (np.arange(1, life + 1) / life) ** exponent)
    return capacity_cell(capacity, nominal_Ah=nominal, cycle_life=life)


def problem_of(cells, *overrides):
    model = batdl.create_model("power_law", *overrides)
    return model, model.convex_problem([model.example(cell) for cell in cells])


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 8), st.integers(1, 12))
def test_the_batch_solver_agrees_with_cvxpy(seed, size, constraints):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(size + 1, size, 2))
    hessian = np.einsum("kib,kjb->ijb", roots, roots)
    linear, l1 = rng.normal(size=(size, 2)), rng.choice([0, 0.1, 1.0], size=(size, 2))
    rows, limits = rng.normal(size=(constraints, size)), rng.random((constraints, 2))
    limits[0, 1] = np.inf
    ours = qp.solve(hessian, linear, l1, rows, limits)
    with patch.object(qp, "_MEHROTRA_STEPS", 0):  # what takes over when his steps go in a circle
        followed = qp.solve(hessian, linear, l1, rows, limits)
    np.testing.assert_allclose(followed, ours, atol=2e-3)
    for b in range(2):
        w = cp.Variable(size)
        cost = cp.sum_squares(roots[..., b] @ w) / 2 - linear[:, b] @ w + l1[:, b] @ cp.abs(w)
        cp.Problem(cp.Minimize(cost), [rows @ w <= np.minimum(limits[:, b], 1e4)]).solve("CLARABEL")
        np.testing.assert_allclose(ours[:, b], w.value, atol=2e-3)


@pytest.mark.parametrize("squeezed", [False, True])
def test_the_batch_reaches_the_optimum_of_equation_2(demo, squeezed):
    lives = [observed_fade(cell, 0.8).life for cell in demo]
    low, high = np.percentile(lives, [25, 75])
    _, problem = problem_of(demo, *[f"model.life_range=[{low},{high}]"] * squeezed)
    search = Search(trajectory_weight=(0.05, 1), candidates=3, repeats=1)
    subsets, candidates = search.subsets(len(demo), 0)[:2], search.draw(0)
    weights = problem.solve(subsets, candidates)
    for subset, setting in np.ndindex(2, 3):
        theirs = cvxpy_fit(problem, subsets[subset], candidates[setting])
        np.testing.assert_allclose(weights[..., subset, setting], theirs, atol=1e-3)
    assert np.isclose(problem.lives(weights)[subsets[0], 0, :, None], [low, high]).any() == squeezed


def test_gradient_descent_reaches_the_same_optimum_within_binding_bounds(demo):
    low, high = np.percentile([observed_fade(cell, 0.8).life for cell in demo], [10, 90])
    setting = {"trajectory_weight": 0.2, "l1_ratio": 0.5, "alpha": 0.02}
    overrides = [f"model.search.{name}={value}" for name, value in setting.items()]
    model, problem = problem_of(demo, *overrides, f"model.life_range=[{low},{high}]")
    optimum = cvxpy_fit(problem, np.ones(len(demo), bool), list(setting.values()))
    lives = [forecast.life for forecast in model.fit(demo).predict(demo)]
    np.testing.assert_allclose(lives, problem.lives(optimum[..., None, None]).ravel(), rtol=0.01)


def test_the_search_is_table_1(demo):
    _, problem = problem_of(demo)
    search, lives = Search(candidates=2, repeats=2), [observed_fade(c, 0.8).life for c in demo]
    trials = search.run(problem, Context(seed=4))
    errors = []
    for trained_on in search.subsets(len(demo), 4):
        weights = cvxpy_fit(problem, trained_on, trials.settings[1])
        misses = problem.lives(weights[..., None, None]).ravel() - lives
        errors.append(np.sqrt(np.mean(misses[~trained_on] ** 2)))
    repeats = np.reshape(errors, (2, 4)).mean(axis=1)
    assert (trials.mean[1], trials.std[1]) == pytest.approx((repeats.mean(), repeats.std()), 0.01)


def test_the_largest_alpha_within_one_standard_deviation_is_chosen():
    candidates = np.array([[0.5, 0.5, alpha] for alpha in (0.001, 0.1, 0.3, 0.01)])
    assert Trials(candidates, np.array([80, 84, 86, 81]), np.array([5, 1, 9, 1])).chosen == 1


@given(st.integers(400, 3000), st.floats(2.5, 6), st.floats(0.01, 200))
def test_a_power_law_is_recovered_and_gives_life_at_any_threshold(life, exponent, nominal):
    example = MODEL.example(lawful_cell(life, exponent, nominal))
    (law,) = LogFades.of([example], 0.8, pivot=1.0).own_laws()
    assert law[1] == pytest.approx(exponent, rel=0.01)
    forecast = MODEL.forecast(example.cell, law, Bounds((1, 9), (200, 5000), 1.0))
    for health in (0.9, 0.8, 0.5, 0.05):
        expected = life * ((1 - health) / 0.2) ** (1 / exponent)
        assert forecast.life_at(health) == pytest.approx(expected, rel=0.01)
    assert forecast.out_of_domain is None


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6))
def test_no_law_escapes_the_bounds_unflagged(level, exponent):
    view, bounds = MODEL.view(lawful_cell(500, 3)), Bounds((0.2, 7), (300, 3000), 700)
    forecast = MODEL.forecast(view, np.array([level, exponent]), bounds)
    assert 299.99 < forecast.life < 3000.01
    assert np.all(np.diff(forecast.capacity_Ah[forecast.capacity_Ah.argmax() :]) <= 0)
    assert forecast.capacity_Ah.min() >= 0
    inside = 0.2 <= exponent <= 7 and 300.01 < forecast.life < 2999.99
    assert bool(forecast.out_of_domain) != inside


def test_the_metrics_of_a_forecast_that_is_a_tenth_late():
    example = MODEL.example(lawful_cell(1000, 3))
    forecast = MODEL.forecast(example.cell, [np.log10(0.2), 3], Bounds((1, 9), (200, 5000), 1100))
    k = np.linspace(2, 1000, 100)
    missed_Ah = 0.2 * (k / 1000) ** 3 * (1 - 1.1**-3)
    expected = {
        "rmse_q": np.sqrt(np.mean(missed_Ah**2)),
        "rmse_cycle": np.sqrt(np.mean((0.1 * k) ** 2)),
        "life90_rmse": 100 * 0.5 ** (1 / 3),
        "life90_mape": 10,
    }
    assert MODEL.own_metrics([forecast], [example.fade]) == pytest.approx(expected, rel=0.02)


def test_the_measured_cycles_do_not_flatter_the_metrics():
    example = MODEL.example(lawful_cell(200, 3))
    forecast = MODEL.forecast(example.cell, [np.log10(0.2), 1], Bounds((0.5, 9), (150, 500), 200))
    metrics = MODEL.own_metrics([forecast], [example.fade])
    apart = (8 / 105) ** 0.5  # the root of the integral of (x - x³)² from 0 to 1
    assert (metrics["rmse_q"], metrics["rmse_cycle"]) == pytest.approx(
        (0.2 * apart, 200 * apart), rel=0.02
    )


def test_cycles_above_the_first_capacity_are_masked():
    cell = lawful_cell(1000, 4)
    capacity = cell[CAPACITY]
    risen = np.where((capacity.cycle > 2) & (capacity.cycle < 300), 1.002, capacity.values)
    example = MODEL.example(replace(cell, channels={CAPACITY: Channel(capacity.cycle, risen)}))
    assert LogFades.of([example], 0.8, 1.0).own_laws()[0, 1] == pytest.approx(4, rel=1e-3)


X = np.linspace(0.01, 1, 100)
OWN_CURVES = {
    "linear": 1.02 - 0.2 * X,
    "two-term exponential": np.exp(-0.03 * X) - 1e-3 * np.exp(5.2 * X),
    "exponential and linear": 1 - 0.05 * (1 - np.exp(-9 * X)) - 0.15 * X,
    "power law": 1 - 0.2 * X**3.7,
    "exponential and power law": np.exp(-0.05 * X) - 0.15 * X**6,
    "two-term power law": 1 - 0.05 * X**0.5 - 0.15 * X**7,
}


@pytest.mark.parametrize("name", EMPIRICAL_MODELS)
def test_each_empirical_model_fits_a_curve_of_its_own_form(name):
    assert EMPIRICAL_MODELS[name].rmse(X, OWN_CURVES[name]) < 2e-5
    assert EMPIRICAL_MODELS[name].rmse(X, 0.9 + 0.1 * np.cos(20 * X)) > 0.01


def test_the_fewest_cells_are_enough(demo):
    model = batdl.create_model("power_law", *quick("power_law"), "model.search.l1_ratio=1")
    assert all(100 < forecast.life < 1e4 for forecast in model.fit(demo[:3]).predict(demo[3:]))


def test_the_papers_split(severson):
    sets = {s: [c for c in severson if c.published_set == s] for s in ("train", "primary")}
    train, primary = sets.values()
    model = batdl.create_model("power_law", "model.search.repeats=5").fit(train)
    forecasts, fades = model.predict(primary), [observed_fade(cell, 0.8) for cell in primary]
    assert np.mean([abs(f.life / c.life - 1) for f, c in zip(forecasts, fades, strict=True)]) < 0.12
    assert model.own_metrics(forecasts, fades)["rmse_q"] <= 0.037


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.life_range=[3000,300]", "life_range"),
        ("model.life_range=500", "life_range"),
        ("model.search.alpha=0", "search.alpha"),
        ("model.search.trajectory_weight=[0.5,2]", "trajectory_weight"),
        ("model.search.folds=1", "two folds"),
        ("model.inputs.names=[curves]", "needs `summary`"),
    ],
)
def test_bad_settings_are_named(override, message):
    with pytest.raises(batdl.BatdlError, match=message):
        batdl.create_model("power_law", override)
