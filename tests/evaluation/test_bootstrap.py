import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import bootstrap

from batdl.evaluation.bootstrap import METRICS, Lives, difference, estimate


def lives(errors, first=0, repeat=0):
    """Cells that last 100, so that an error is also a percentage."""
    count = len(errors)
    names = np.array([f"c{first + index}" for index in range(count)])
    return Lives(names, np.full(count, repeat), np.full(count, 100.0), 100 + np.array(errors))


def joined(*parts):
    return Lives(*(np.concatenate(each) for each in zip(*(vars(p).values() for p in parts))))  # noqa: B905


def test_the_interval_is_scipys_on_the_means_of_equal_protocols():
    rng = np.random.default_rng(1)
    errors = rng.gamma(3, 4, (30, 1)) + rng.uniform(0, 2, (30, 4))
    found = estimate(lives(errors.ravel()), {f"c{i}": f"p{i // 4}" for i in range(120)})
    means = errors.mean(axis=1)
    expected = bootstrap([means], np.mean, method="percentile").confidence_interval
    assert (found.value, found.cells, found.groups) == (pytest.approx(errors.mean()), 120, 30)
    assert (found.low, found.high) == pytest.approx(tuple(expected), abs=0.3)
    alone = estimate(lives(errors.ravel()), {})
    assert (found.high - found.low) / (alone.high - alone.low) == pytest.approx(2, rel=0.1)


def test_repeats_are_averaged_and_do_not_narrow_the_interval():
    errors = np.arange(1.0, 21)
    once = estimate(lives(errors), {}, "life_rmse")
    twice = estimate(joined(lives(errors), lives(3 * errors, repeat=1)), {}, "life_rmse")
    assert once.value == pytest.approx(np.sqrt(21 * 41 / 6))
    np.testing.assert_allclose(
        [twice.value, twice.low, twice.high], 2 * np.array([once.value, once.low, once.high])
    )


@given(st.lists(st.floats(0, 90), min_size=4, max_size=12), st.floats(0, 9))
def test_a_difference_is_paired_on_the_shared_cells(errors, shift):
    worse = lives([*np.add(errors[1:], shift), 500], first=1)
    gap = difference(worse, lives(errors), {})
    assert gap.cells == len(errors) - 1
    assert (gap.value, gap.low, gap.high) == pytest.approx((shift,) * 3, abs=1e-9)


@pytest.mark.parametrize("metric", METRICS)
def test_too_few_cells_or_protocols_give_no_false_certainty(metric):
    assert np.isnan(estimate(lives([5.0]), {}, metric).low)
    assert difference(lives([1.0]), lives([1.0], first=1), {}, metric) is None
    one = estimate(lives([1.0, 5, 9]), dict.fromkeys(["c0", "c1", "c2"], "same"), metric)
    assert one.groups == 3 and one.low < one.value < one.high
