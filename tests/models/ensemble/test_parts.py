"""The ensemble's parts, each against an independent solver or a closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, Matern
from sklearn.tree import ExtraTreeRegressor

import batdl
from batdl.features.covariates import Covariates
from batdl.models.ensemble import gaussian_process, trees
from batdl.models.ensemble.censoring import beyond, complete
from batdl.models.ensemble.drivers import shapley_values, topics_of
from batdl.models.ensemble.gaussian_process import GaussianProcess
from batdl.models.ensemble.stacking import Stack, stacking_weights
from batdl.training.context import Context


def problem(count, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 1))
    return {"fade": x}, 6 + 0.3 * x[:, 0] + 0.1 * np.sin(2 * x[:, 0]) + rng.normal(0, 0.02, count)


def fitted(member, blocks, log_life):
    return member.fit(blocks, log_life, np.ones((1, len(log_life))), Context())[0]


def test_the_process_agrees_with_scikit_learn(monkeypatch):
    chosen = np.ones(1), 0.05, 0.7, np.array([4.0])
    monkeypatch.setattr(gaussian_process._Evidence, "best", lambda self: chosen)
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
    evidence = gaussian_process._Evidence([a], [b, c], rng.normal(size=12), rng.uniform(0.3, 1, 12))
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
    ours = trees.descend(trees.grow(x, y, np.ones(60), 3, seed=5), new)
    np.testing.assert_allclose(ours, np.mean([tree.predict(new) for tree in theirs], axis=0))


@pytest.mark.parametrize("name", ["linear_fade", "process", "trees", "pairs"])
def test_a_member_learns_nothing_from_a_cell_that_is_held_out(name):
    member = batdl.create_model("ensemble", "model.members.pairs.training.epochs=60").members[name]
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


@given(st.floats(-6, 6))
def test_a_lower_bound_gives_the_moments_of_a_truncated_normal(z):
    mean, told = beyond(np.array(7.0), 0.1, np.array(7 + 0.1 * z))
    truncated = stats.truncnorm(z, np.inf, loc=7, scale=0.1)
    assert mean == pytest.approx(truncated.mean())
    assert told == pytest.approx(1 - truncated.var() / 0.01, abs=1e-6)


def test_censored_cells_undo_the_bias_of_keeping_only_those_that_died():
    rng, line = np.random.default_rng(0), GaussianProcess(linear=["fade"])
    blocks = {"fade": rng.normal(size=(150, 1))}
    log_life = 6 + 0.2 * blocks["fade"][:, 0] + rng.normal(0, 0.15, 150)
    known, finished = np.minimum(log_life, 6.0), log_life < 6
    errors = []
    for y, weights in ((known, 1.0 * finished), complete(line, blocks, known, finished, Context())):
        state = line.fit(blocks, y, weights[None], Context())[0]
        errors.append(abs(np.mean(line.predict(state, blocks) - log_life)))
    assert errors[1] < 0.6 * errors[0]


def test_the_weights_of_independent_members_are_inverse_to_their_variances():
    errors = np.random.default_rng(0).normal(size=(20_000, 3)) * [1, 2, 0.1]
    weights = stacking_weights(errors, np.array([1.0, 1.0, 0.0]), cells=30)
    np.testing.assert_allclose(weights, [0.8, 0.2, 0], atol=0.01)


def test_the_interval_holds_nine_in_ten_and_widens_for_each_cause():
    rng = np.random.default_rng(0)
    truth = rng.normal(6.5, 0.3, 4000)
    by_member = (truth + rng.normal(0, 0.08, 4000))[:, None] + rng.normal(0, 0.02, (4000, 2))
    usual = np.ones(2000)
    stack = Stack.of(by_member[:2000], truth[:2000], usual, np.ones((2, 2)), np.empty(0))
    error = np.abs(stack.log_life(by_member[2000:], usual) - truth[2000:])
    half = stack.half_width(by_member[2000:], usual)
    assert np.mean(error <= half) == pytest.approx(0.9, abs=0.025)
    assert np.all(stack.half_width(by_member[2000:], 2 * usual) > 1.5 * half)
    assert np.all(stack.half_width(by_member[2000:], usual, new_batch=True) > half)
    assert np.all(stack.half_width(by_member[2000:] + np.array([-0.2, 0.2]), usual) > half)


def test_shapley_values_share_a_product_equally():
    names = ("fade", "fade_bend", "runway", "first_capacity", "rise")
    features, typical = dict.fromkeys(names, np.array([[2.0]])), dict.fromkeys(names, np.zeros(1))
    topics = topics_of(features, np.zeros(1), Covariates())
    values = shapley_values(
        lambda s: (s["fade"] * s["rise"] + s["runway"])[:, 0], features, typical, topics
    )
    assert {topic: each.item() for topic, each in values.items()} == {
        "fade": 4,
        "first capacity": 2,
    }
