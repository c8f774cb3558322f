"""The one rule for dips, under the limits of import (strict) and of repair."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl.dips import in_dips, lone_high_rows

STAGES = pytest.mark.parametrize("strict", [True, False])
LEVEL = [1.0] * 6


def marked(capacity, strict, longest=10):
    return np.flatnonzero(in_dips(np.array(capacity), 0.1, longest, strict=strict)).tolist()


@STAGES
@given(dip=st.lists(st.floats(0.05, 0.6), min_size=1, max_size=10))
def test_a_dip_is_marked_whole_and_nothing_else_is(strict, dip):
    assert marked(LEVEL + dip + LEVEL, strict) == list(range(6, 6 + len(dip)))


@STAGES
@given(losses=st.lists(st.floats(0, 0.7), max_size=30))
def test_a_capacity_that_only_falls_has_no_dip(strict, losses):
    assert marked(np.cumprod(1 - np.array(losses)), strict) == []


@STAGES
def test_a_long_run_or_a_gradual_recovery_is_no_dip(strict):
    assert marked(LEVEL + [0.5] * 11 + LEVEL, strict) == []
    assert marked([*LEVEL, *np.linspace(0.7, 1, 11), *LEVEL], strict) == []


@pytest.mark.parametrize(("strict", "dips", "is_dip"), [(False, 1, 1), (True, 1, 0), (True, 2, 1)])
def test_a_last_run_needs_earlier_dips_like_it(strict, dips, is_dip):
    capacity = [*LEVEL, 0.5, 0.4, 0.5] * dips + [*LEVEL, 0.5, 0.4]
    assert (len(capacity) - 1 in marked(capacity, strict)) == is_dip


@STAGES
def test_a_knee_that_begins_like_earlier_dips_stays(strict):
    capacity = [*LEVEL, 0.8, 0.8, 0.8] * 2 + [*LEVEL, 0.8, 0.55, 0.2]
    assert marked(capacity, strict) == [6, 7, 8, 15, 16, 17]


def test_a_high_row_is_lone_among_so_many_neighbours():
    capacity = np.array([1, 1.3, 1, 1.3, 1, 1, 1.2, 1, 1, 1.3])
    assert np.flatnonzero(lone_high_rows(capacity, beside=1)).tolist() == [1, 3, 9]
    assert np.flatnonzero(lone_high_rows(capacity, beside=2)).tolist() == [9]
