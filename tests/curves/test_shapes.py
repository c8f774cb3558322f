import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import batdl
from batdl.cell import CAPACITY, Cell, Channel
from batdl.curves.shape import SHAPE_GRID, fade_shape, future_cycles, single_peak, stretch_shape
from batdl.curves.stretch import stretched
from batdl.curves.typical import typical_health, typical_shape
from batdl.preprocess.labels import Example, Fade
from batdl.training.context import Context


def fading(life, ages=None, power=1, unit="cycles"):
    """A cell of 1 Ah that loses 0.2 (age / life) ** power."""
    ages = np.arange(1, life + 1) if ages is None else np.asarray(ages)
    capacity = 1 - 0.2 * (ages / life) ** power
    cell = Cell("cell", 1.0, {CAPACITY: Channel(ages, capacity)}, age_unit=unit)
    return Example(cell, Fade(ages, capacity, 0.8, float(life)))


def test_the_typical_curve_of_straight_fades():
    examples = [fading(life) for life in (200, 300, 700)]
    np.testing.assert_allclose(typical_health(examples, None)[1], np.linspace(1, 0.8, 301)[1:])
    np.testing.assert_allclose(typical_health(examples, 100)[1], np.linspace(1, 0.8, 101)[1:])
    np.testing.assert_allclose(typical_shape(examples, 100), 1 - SHAPE_GRID, atol=1e-9)


def test_the_median_ignores_an_odd_cell_and_the_mean_does_not():
    examples = [fading(200), fading(400), fading(1000, power=2)]
    assert typical_health(examples, 100)[1][49] == pytest.approx(0.9)
    assert typical_health(examples, 100, np.mean)[1][49] == pytest.approx((0.9 + 0.9 + 0.95) / 3)


def test_stretching_a_curve_keeps_its_past_and_carries_on_at_its_slope():
    line = np.arange(301.0), 1 - np.arange(301) / 1000
    at = np.array([50, 100, 300, 500, 700])
    np.testing.assert_allclose(stretched(at, line, 100, 300, 500), [0.95, 0.9, 0.8, 0.7, 0.6])


@pytest.mark.parametrize(("unit", "scale"), [("cycles", 1), ("days", 0.37), ("Ah", 1234.5)])
def test_a_cell_with_check_ups_is_redrawn_from_its_own_shape(unit, scale):
    ages, life, seen = scale * np.array([0, 60, 250, 500, 750]), scale * 800, scale * 100
    example = fading(life, ages, power=2, unit=unit)
    shape = fade_shape(example, seen)
    cycle, capacity = stretch_shape(shape, example.cell.until(seen), life, seen, 0.8)
    assert cycle[0] == 0 and cycle.dtype.kind == "i" and len(cycle) <= 4000
    np.testing.assert_allclose(
        np.interp(ages, cycle, capacity), example.fade.capacity_Ah, atol=3e-4
    )
    assert np.interp(life, cycle, capacity) == pytest.approx(0.8, abs=1e-6)


def test_curves_carried_on_to_one_age_share_their_ages():
    cell = fading(500).cell.until(100)
    short, long = (
        stretch_shape(1 - SHAPE_GRID, cell, life, 100, 0.8, until=900) for life in (500, 900)
    )
    np.testing.assert_equal(short[0], long[0])
    assert (short[1][-1], long[1][-1]) == pytest.approx((0.64, 0.8))


@given(st.floats(0, 1e5), st.floats(1e-3, 1e6))
def test_future_ages_are_whole_rising_and_few(start, span):
    ages = future_cycles(start, start + span, "Ah")
    assert start < ages[0] <= start + 1 and ages[-1] >= start + span
    assert len(ages) <= 2000 and np.all(np.diff(ages) > 0)


@pytest.mark.parametrize("name", ["mean", "median_curve"])
def test_a_baseline_keeps_its_thinned_ages_when_saved(name, tmp_path):
    examples = [fading(life, np.linspace(0, life, 9), unit="Ah") for life in (4e5, 5e5, 6e5)]
    batdl.create_model(name).fit_examples(examples, [], Context()).save(tmp_path)
    (forecast,) = batdl.load_model(tmp_path).predict_views([examples[0].cell])
    assert (forecast.life, forecast.capacity_at(2.5e5)) == pytest.approx((5e5, 0.9))
    assert len(forecast.cycle) == 2000


@given(arrays(float, 30, elements=st.floats(0, 1)))
def test_single_peak(capacity):
    curve = single_peak(capacity)
    assert np.all(np.diff(curve[np.argmax(curve) :]) <= 0)
    np.testing.assert_equal(single_peak(curve), curve)
