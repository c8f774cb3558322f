import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl import Channel
from batdl.preprocess.rests import RECOVERY_ROWS, find_rests, without_rests

CYCLE = np.arange(1, 401)
LINE = 1 - 2e-4 * CYCLE


def recovered(rows, size=0.02, fades_over=4):
    since = np.arange(len(CYCLE))[:, None] - np.array(rows)
    return size * ((since >= 0) * np.exp(-np.abs(since) / fades_over)).sum(axis=1)


def treated(values):
    return without_rests(Channel(CYCLE[: len(values)], values), 1.0).values


@given(st.integers(10, 398))
def test_a_rest_is_found_and_taken_out_however_recent(row):
    values = LINE + recovered([row])
    assert find_rests(Channel(CYCLE, values), 1.0).tolist() == [row]
    np.testing.assert_allclose(treated(values), LINE, atol=0.1 * 0.02)


@pytest.mark.parametrize("every", [7, 14, 40])
def test_weekly_rests_leave_the_rate_of_fade_as_it_was(every):
    values = treated(LINE + recovered(range(10, 400, every), fades_over=2))
    assert np.polyfit(CYCLE[200:], values[200:], 1)[0] == pytest.approx(-2e-4, rel=0.05)
    np.testing.assert_allclose(values, LINE, atol=0.2 * 0.02)


@given(st.integers(0, 2**31), st.integers(1, 400))
def test_no_record_is_moved_far_from_what_was_measured(seed, rows):
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 10 ** rng.uniform(-3, -0.5), rows) * (rng.random(rows) < rng.random())
    values = LINE[:rows] + np.cumsum(steps) + recovered(rng.integers(0, 400, 30))[:rows]
    lowered = values - treated(values)
    assert 0 <= lowered.min() <= lowered.max() <= 0.05 + 1e-12
    for row in np.flatnonzero(lowered):
        assert lowered[row] <= np.ptp(values[max(row - RECOVERY_ROWS - 1, 0) : row + 2]) + 1e-12


def test_a_lasting_step_is_let_in_gradually():
    values = LINE + 0.01 * (CYCLE > 150)
    ends = np.array([treated(values[:rows])[-1] - LINE[rows - 1] for rows in range(152, 200)])
    np.testing.assert_allclose(ends[[0, -1]], [0, 0.01], atol=3e-4)
    assert np.abs(np.diff(ends)).max() < 0.002


@pytest.mark.parametrize(
    "values",
    [
        LINE + np.random.default_rng(0).normal(0, 0.002, len(CYCLE)),
        LINE + 0.01 * (CYCLE == 40),
        LINE - 0.01 * (abs(CYCLE - 40) < 3),
        1 - 0.012 * np.sqrt(CYCLE),
        1 - 0.05 * np.exp(-CYCLE / 20),
    ],
    ids=["noise", "a stray cycle", "a dip", "a fast early fade", "a steady rise"],
)
def test_what_is_no_rest_is_left_as_it_was(values):
    np.testing.assert_equal(treated(values), values)
