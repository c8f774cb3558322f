"""The estimators, each against an independent solver or a closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, Matern
from sklearn.linear_model import QuantileRegressor
from sklearn.tree import ExtraTreeRegressor

import batdl
from batdl.estimators import gaussian_process
from batdl.estimators.forest import fit_forest, predict_forest
from batdl.estimators.gaussian_process import GaussianProcess
from batdl.estimators.shapley import shapley_values
from batdl.estimators.stacking import stacking_weight
from batdl.features.covariates import Covariates
from batdl.features.groups import feature_groups
from batdl.training.context import Context


def problem(count, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 1))
    return {"fade": x}, 6 + 0.3 * x[:, 0] + 0.1 * np.sin(2 * x[:, 0]) + rng.normal(0, 0.02, count)


def fitted(member, blocks, log_life):
    return member.fit(blocks, log_life, np.ones((1, len(log_life))), Context())[0]


def test_the_process_agrees_with_scikit_learn(monkeypatch):
    chosen = np.ones(1), 0.05, 0.7, np.array([4.0])
    monkeypatch.setattr(gaussian_process._Posterior, "best", lambda self: chosen)
    (blocks, log_life), (new, _) = problem(30), problem(9, seed=1)
    member = GaussianProcess(linear=["fade"], local=["fade"])
    kernel = DotProduct(1.0) + 0.7 * Matern(0.5, nu=1.5)
    theirs = GaussianProcessRegressor(kernel, alpha=0.05, optimizer=None, normalize_y=True)
    expected = theirs.fit(blocks["fade"], log_life).predict(new["fade"])
    np.testing.assert_allclose(
        member.predict(fitted(member, blocks, log_life), new), expected, 1e-6
    )


def test_the_gradient_of_the_evidence_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 12, 2))
    evidence = gaussian_process._Posterior(
        [a], [b, c], rng.normal(size=12), rng.uniform(0.3, 1, 12)
    )
    at = evidence.prior + rng.normal(size=len(evidence.prior))
    expected = approx_fprime(at, lambda logs: evidence(logs)[0], 1e-7)
    np.testing.assert_allclose(evidence(at)[1], expected, atol=1e-4)


@pytest.mark.parametrize("power", [0.0, -0.4, 0.5])
def test_past_its_cap_the_process_keeps_few_points_and_still_finds_the_function(power):
    member = GaussianProcess(linear=["fade"], local=["fade"], power=power)
    state, x = fitted(member, *problem(600)), np.linspace(-1.5, 1.5, 13)
    assert len(state["fit"]["points"]) == gaussian_process.MOST_CELLS
    found = member.predict(state, {"fade": x[:, None]})
    np.testing.assert_allclose(found, 6 + 0.3 * x + 0.1 * np.sin(2 * x), atol=0.012)


def test_a_stored_forest_agrees_with_scikit_learn():
    rng, random = np.random.default_rng(0), np.random.RandomState(5)
    x, new, y = rng.normal(size=(60, 4)), rng.normal(size=(20, 4)), rng.normal(size=60)
    theirs = [
        ExtraTreeRegressor(max_features=0.5, max_depth=12, random_state=random).fit(x, y)
        for _ in range(3)
    ]
    ours = predict_forest(fit_forest(x, y, np.ones(60), 3, seed=5, max_depth=12), new)
    np.testing.assert_allclose(ours, np.mean([tree.predict(new) for tree in theirs], axis=0))


@pytest.mark.parametrize("name", ["process_detail", "trees", "pairs"])
def test_a_member_learns_nothing_from_a_cell_that_is_held_out(name):
    words = "model.members.pairs.training.epochs=60", "model.members.trees.trees=64"
    member = batdl.create_model("ensemble", *words).members[name]
    blocks, log_life = problem(30)
    weights, swapped = np.ones((2, 30)), log_life.copy()
    weights[1, 20:], swapped[20:] = 0, log_life[:19:-1]
    (whole, part), (other_whole, other_part) = (
        [member.predict(state, blocks) for state in member.fit(blocks, y, weights, Context())]
        for y in (log_life, swapped)
    )
    np.testing.assert_allclose(part, other_part, atol=1e-5)
    assert np.abs(whole - other_whole).max() > 0.01
    assert np.abs(part - log_life)[20:].mean() < 0.08


@given(st.integers(0, 20), st.floats(0.5, 2))
def test_with_many_cells_the_stacking_weight_is_that_of_least_absolute_error(seed, ratio):
    first, second = np.random.default_rng(seed).normal(size=(2, 200)) * [[1], [ratio]]
    median = QuantileRegressor(alpha=0, fit_intercept=False).fit((first - second)[:, None], first)
    weight = stacking_weight(first, second, np.full(200, 1e4))
    assert weight == pytest.approx(np.clip(median.coef_[0], 0, 1), abs=0.01)
    assert stacking_weight(first, second, np.full(200, 1e-4)) == pytest.approx(0.5, abs=0.01)


def test_shapley_values_share_a_product_equally():
    names = ("fade", "linear_eol", "first_capacity", "rise")
    features, typical = dict.fromkeys(names, np.array([[2.0]])), dict.fromkeys(names, np.zeros(1))
    groups = feature_groups(features, np.zeros(1), Covariates())
    values = shapley_values(
        lambda s: (s["fade"] * s["rise"] + s["linear_eol"])[:, 0], features, typical, groups
    )
    assert values == [{"fade": 4, "first capacity": 2}]
