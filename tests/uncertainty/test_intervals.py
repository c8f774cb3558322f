import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl.features.quantities import Quantity
from batdl.models.ensemble.combination import Combination
from batdl.uncertainty.error_scale import ErrorScale
from batdl.uncertainty.ranges import FeatureRanges


def test_the_error_scale_is_the_mean_of_a_half_normal_at_each_age():
    rng, grid = np.random.default_rng(0), np.array([10.0, 1e3, 1e5])
    age = rng.choice(grid, 30_000)
    scale = ErrorScale.of(age, rng.normal(0, np.log10(age)), grid)
    np.testing.assert_allclose(scale.at(grid), np.log10(grid) * np.sqrt(2 / np.pi), rtol=0.03)


def test_the_interval_holds_nine_in_ten_of_short_and_long_lives_and_widens_for_each_cause():
    rng = np.random.default_rng(0)
    expected = rng.choice([5.0, 8.0], 4000)
    truth = expected + rng.normal(0, np.where(expected > 6, 0.2, 0.05))
    by_member, usual = expected[:, None] + rng.normal(0, 0.01, (4000, 2)), np.ones(2000)
    fitted = Combination.of(np.full((2, 2), 0.5), by_member[:2000], usual, truth[:2000])
    new, half = by_member[2000:], fitted.half_width(by_member[2000:], usual)
    inside = np.abs(fitted.log_life(new, usual) - truth[2000:]) <= half
    for life in (5, 8):
        assert inside[expected[2000:] == life].mean() == pytest.approx(0.9, abs=0.035)
    assert np.all(fitted.half_width(new, 2 * usual) > half)
    assert np.all(fitted.half_width(new, usual, new_batch=True) > half)
    agreed = np.full((3, 2), 5.0)
    familiar, *novel = fitted.scale(agreed, np.array([0.5, 1.3, 9.0]))
    assert novel / familiar == pytest.approx([1.3, 1.6])
    assert np.all(fitted.half_width(new + np.array([-0.2, 0.2]), usual) > half)


@given(st.floats(-40, 60))
def test_a_value_is_warned_of_beyond_the_margin_of_the_range(value):
    ranges = FeatureRanges.of({"x": np.array([[0.0], [np.nan], [20.0]])})
    warning = ranges.warning({"x": np.array([[value]])}, [Quantity("its x", "x")], margin=0.5)
    assert ("against 0 to 20" in warning) == (abs(value - 10) > 20) or abs(value - 10) == 20


def test_a_cell_is_compared_with_cells_of_its_own_age():
    age = np.geomspace(10, 1000, 480)[:, None]
    ranges = FeatureRanges.by_age({"age": age, "x": age}, np.arange(480))
    young, old = (
        ranges.warning({"age": np.array([[a]]), "x": np.array([[900]])}, [Quantity("x", "x")], 0.5)
        for a in (20, 900)
    )
    assert "of a like age" in young and not old
