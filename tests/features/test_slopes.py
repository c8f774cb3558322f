import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl.cell import Cell, Channel
from batdl.features.covariates import Covariates
from batdl.features.slopes import levels_and_slopes, smoothed
from batdl.preprocess.reference import initial_capacity, with_reference
from tests.support import capacity_cell


@given(st.lists(st.floats(0.1, 300), min_size=2, max_size=30), st.floats(-1, 1))
def test_a_straight_line_has_its_slope_over_every_span_at_any_spacing(gaps, slope):
    age = np.cumsum(gaps)
    found = levels_and_slopes(Channel(age, 3 + slope * age), age[-1:])
    ends = [found.pop(name).item() for name in ("first", "last", "second_half_end")]
    assert ends == pytest.approx(3 + slope * age[[0, -1, -1]], abs=1e-6)
    assert [each.item() for each in found.values()] == pytest.approx([slope] * 7, abs=1e-6)


def test_a_parabola_has_the_slope_at_the_middle_of_each_span():
    age = np.arange(1001)
    found = levels_and_slopes(Channel(age, age**2.0), np.array([400, 1000]))
    for name, middle in {"whole": 0.5, "after_formation": 0.55, "last_tenth": 0.95}.items():
        np.testing.assert_allclose(found[name][:, 0], [800 * middle, 2000 * middle])


def test_one_row_gives_a_level_and_none_gives_nothing():
    found = levels_and_slopes(Channel([10, 20], np.array([5.0, 4.0])), np.array([5, 15]))
    np.testing.assert_equal(found["last"][:, 0], [np.nan, 5])
    assert np.isnan(found["whole"]).all()


def test_smoothing_drops_blanks_and_takes_out_a_spike():
    values = np.ones(30)
    values[[10, 20]] = 9, np.nan
    np.testing.assert_equal(smoothed(Channel(np.arange(30), values), "cycles").values, np.ones(29))


def test_conditions_are_standardised_and_those_that_tell_nothing_are_left_out():
    cells = [
        Cell(str(n), 1, {}, conditions={"T": n % 4, "salt": "AB"[n % 2], "id": f"s{n}", "V": 4.2})
        for n in range(12)
    ]
    covariates = Covariates.of(cells)
    columns = np.array([covariates.encode_conditions(cell) for cell in cells])
    assert list(covariates.conditions) == ["T", "salt"]
    np.testing.assert_allclose(columns.mean(axis=0), 0, atol=1e-12)
    assert np.mean(np.sum(columns**2, axis=1)) == pytest.approx(1)
    assert not covariates.encode_conditions(Cell("x", 1, {}, conditions={"salt": "C"})).any()


def test_the_initial_capacity_is_robust_where_it_can_be_and_drops_a_stated_life():
    cell = capacity_cell([0.5, 1.1, 1.12, 1.1, 1.09, 1.0], cycle_life=500.0)
    assert with_reference(cell, "initial").nominal_Ah == 1.1
    assert with_reference(cell, "initial").cycle_life is None
    sparse = Cell("a", 1, {"discharge_capacity_Ah": Channel([0, 100, 200], [1.2, 1.1, 1.0])})
    assert initial_capacity(sparse) == 1.2
