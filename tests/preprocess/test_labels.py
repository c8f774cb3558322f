import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import median_filter

from batdl import Cell, Channel
from batdl.cell import CAPACITY, CAPACITY_CURVE, RESISTANCE
from batdl.preprocess.labels import capacity_levels, observed_fade
from batdl.preprocess.outliers import running_median
from batdl.preprocess.repair import repair
from batdl.preprocess.window import early_window
from tests.support import capacity_cell

CYCLE = np.arange(1, 601)
PARABOLA = 1 - 0.2 * (CYCLE / 500.5) ** 2


def test_life_and_points_match_the_closed_form():
    cell = capacity_cell(PARABOLA)
    fade, levels = observed_fade(cell, 0.8), capacity_levels(cell, 100, 0.8)
    assert fade.life == 501
    np.testing.assert_allclose(np.diff(levels), (0.8 - PARABOLA[99]) / 10)
    np.testing.assert_allclose(
        fade.points(levels, 100), 500.5 * np.sqrt((1 - levels) / 0.2), atol=0.6
    )


@given(st.integers(0, 490), st.floats(0.0, 0.7999))
def test_a_one_cycle_dip_does_not_end_life(index, capacity):
    dipped = PARABOLA.copy()
    dipped[index] = capacity
    assert observed_fade(capacity_cell(dipped), 0.8).life == 501


def test_a_partial_last_cycle_does_not_end_life():
    fade = observed_fade(capacity_cell([*PARABOLA[:300], 0.4]), 0.8)
    assert (fade.life, fade.last_cycle) == (None, 301)


@pytest.mark.parametrize("every", [1, 50])
def test_a_record_that_stops_at_end_of_life_is_not_censored(every):
    cell = Cell("a", 1.0, {CAPACITY: Channel(CYCLE[:501:every], PARABOLA[:501:every])})
    assert observed_fade(cell, 0.8).life == pytest.approx(501, abs=0.6)


def test_a_known_life_holds_only_at_its_own_threshold():
    cell = capacity_cell(PARABOLA[:499], cycle_life=500)
    assert [observed_fade(cell, share).life for share in (0.8, 0.9, 0.7)] == [500, 354, None]


@given(st.integers(0, 2**31))
def test_running_median_agrees_with_scipy(seed):
    values = np.random.default_rng(seed).integers(0, 6, (12, 3))
    np.testing.assert_equal(running_median(values), median_filter(values, (5, 1))[2:-2])


@given(st.integers(0, 99), st.sampled_from([-10.0, 49.0, np.nan]))
def test_a_corrupt_curve_is_replaced_and_reported(row, rubbish):
    curves = np.outer(PARABOLA[:100], np.linspace(0, 1, 20))
    corrupt = curves.copy()
    corrupt[row, 5:9] = rubbish
    channel = Channel(CYCLE[:100], corrupt, np.linspace(4, 3, 20))
    repaired = repair(Cell("a", 1.0, {CAPACITY_CURVE: channel}))
    np.testing.assert_allclose(repaired[CAPACITY_CURVE].values, curves, atol=2e-4)
    assert repaired.notes == (f"{CAPACITY_CURVE}: replaced outliers at cycle {row + 1}",)


def test_a_resistance_of_zero_is_a_missing_value():
    cell = Cell("a", 1.0, {RESISTANCE: Channel([1, 2, 3], [0.02, 0.0, 0.04])})
    assert repair(cell)[RESISTANCE].at(2) == pytest.approx(0.03)


def test_a_spike_in_the_last_early_cycle_is_repaired_from_earlier_cycles_alone():
    spiked = PARABOLA.copy()
    spiked[99], spiked[100:] = 1.5, 0.3
    window = early_window(capacity_cell(spiked), 100, (CAPACITY,))
    assert window[CAPACITY].at(100) == pytest.approx(PARABOLA[98])


def check_ups(ages, capacity, unit="cycles"):
    return Cell("c", 1.0, {CAPACITY: Channel(ages, np.array(capacity))}, age_unit=unit)


@pytest.mark.parametrize("step", [1, 100])
@pytest.mark.parametrize("tail", [[0.55, 0.19], [0.55]])
def test_a_knee_at_the_end_of_a_record_is_kept(step, tail):
    capacity = [1, 0.995, 0.99, 0.985, 0.98, 0.97, 0.96, 0.93, 0.86, *tail]
    fade = observed_fade(check_ups(step * np.arange(len(capacity)), capacity), 0.8)
    np.testing.assert_equal(fade.capacity_Ah, capacity)
    assert 8 * step < fade.life <= 9 * step


def test_a_sudden_death_is_kept():
    assert observed_fade(capacity_cell([*np.linspace(1, 0.95, 200), 0.4, 0.402]), 0.8).life == 201


def test_life_is_interpolated_between_check_ups():
    cell = check_ups([0, 7.5, 15.5, 22], [1, 0.9, 0.85, 0.65], "days")
    assert observed_fade(cell, 0.8).life == pytest.approx(15.5 + 6.5 / 4)


def test_a_steep_first_check_up_is_kept_and_a_lone_low_one_is_not():
    capacity = [1, 0.9, 0.89, 0.88, 0.7, 0.86, 0.85, 0.84]
    fade = observed_fade(check_ups(50 * np.arange(8), capacity), 0.8)
    np.testing.assert_allclose(fade.capacity_Ah, [1, 0.9, 0.89, 0.88, 0.87, 0.86, 0.85, 0.84])


@pytest.mark.parametrize("rows", [2, 3, 10])
def test_low_rows_that_the_cell_recovers_from_do_not_end_life(rows):
    capacity = np.linspace(1, 0.94, 130)
    for start in (40, 80, 130 - rows):
        capacity[start : start + rows] = 0.7
    fade = observed_fade(capacity_cell(capacity), 0.8)
    assert fade.life is None
    assert fade.capacity_Ah.min() > 0.93


@given(st.lists(st.floats(0, 0.3), min_size=3, max_size=40))
def test_check_ups_that_only_fall_are_never_repaired(losses):
    capacity = np.cumprod(1 - np.array(losses))
    assert not repair(check_ups(25 * np.arange(len(capacity)), capacity)).notes


@pytest.mark.parametrize(("last", "life"), [(0.79999, None), (0.7998, 100)])
def test_a_last_reading_that_only_touches_the_threshold_ends_no_life(last, life):
    capacity = Channel(np.arange(1, 101), np.linspace(0.9, last, 100))
    assert observed_fade(Cell("a", 1.0, {CAPACITY: capacity}), 0.8).life == life
