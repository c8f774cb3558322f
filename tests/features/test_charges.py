import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl.cell import PROFILE_TIME
from batdl.curves.health import (
    capacity_in_life,
    causal_single_peak,
    continue_curve,
    every_tenth,
    smooth_capacity,
)
from batdl.features.charge_summary import ChargeSummary
from batdl.features.charges import by_minute, sound_charges
from batdl.features.plan import measured_rates, named_rates
from batdl.io.datasets.cache import manifest
from batdl.preprocess.labels import observed_fade
from tests.charging import PROFILES, charged, steps
from tests.support import capacity_cell

USUAL = steps((10, 4.8), (5, 0), (12, 1))
any_steps = st.lists(st.tuples(st.floats(0.2, 15), st.floats(0.1, 8)), min_size=1, max_size=5)


def test_a_step_is_the_mean_of_its_minute():
    minutes = by_minute(charged(steps((1.5, 4), (1, 2)), nominal_Ah=2.0), PROFILES[1:], 120)
    np.testing.assert_allclose(minutes.values[0, :, 0], [2, 1.5, 0.5])
    np.testing.assert_allclose(minutes.values[0, 2, 1], 3.48)
    assert minutes.steps.tolist() == [3]


def test_a_long_charge_is_cut_and_a_short_one_padded():
    minutes = by_minute(charged(steps((200, 0.3)), steps((3, 1))), PROFILES[1:], 120)
    assert minutes.steps.tolist() == [120, 3]
    assert not minutes.values[1, 3:].any()


@given(any_steps)
def test_resampling_keeps_the_charge(parts):
    minutes = by_minute(charged(steps(*parts)), PROFILES[1:], 120)
    assert minutes.values[0, :, 0].sum() == pytest.approx(sum(t * a for t, a in parts), rel=1e-5)


@pytest.mark.parametrize(
    "odd",
    [
        steps((4, 4.8), (6, 0), (6, 4.8), (5, 0), (12, 1)),
        steps((6, 4.8)),
        steps((10, 4.8), (5, 0), (120, 0.1)),
        np.full((3, 4), np.nan),
    ],
    ids=["paused", "cut short", "dragged out", "not logged"],
)
def test_an_interrupted_charge_is_masked_and_a_planned_rest_is_not(odd):
    view = sound_charges(charged(USUAL, USUAL, USUAL, odd, USUAL), PROFILES)
    assert view[PROFILE_TIME].cycle.tolist() == [1, 2, 3, 5]
    assert view.notes == ("masked the interrupted charge of cycle 4",)


def test_a_charge_that_lacks_a_channel_is_masked():
    cell = charged(USUAL, USUAL, USUAL)
    cell.channels[PROFILES[2]] = cell[PROFILES[2]].rows(np.array([True, False, True]))
    assert sound_charges(cell, PROFILES).notes == ("masked the partly logged charge of cycle 2",)


def test_a_lasting_change_of_protocol_stops_being_masked():
    view = sound_charges(charged(*[USUAL] * 12, *[steps((60, 1))] * 12), PROFILES)
    assert view[PROFILE_TIME].cycle[-7:].tolist() == list(range(18, 25))


@given(st.lists(any_steps, min_size=2, max_size=12), st.integers(1, 11))
def test_masking_never_depends_on_a_later_charge(charges, last):
    cell = charged(*(steps(*parts) for parts in charges))
    whole, cut = (sound_charges(each, PROFILES) for each in (cell, cell.until(last)))
    assert whole.until(last)[PROFILE_TIME].cycle.tolist() == cut[PROFILE_TIME].cycle.tolist()


def test_summaries_are_uncorrelated_and_blind_to_the_order_of_the_minutes():
    rng = np.random.default_rng(0)
    charges = [
        steps(*zip(rng.uniform(3, 9, 4), rng.uniform(0, 6, 4), strict=True)) for _ in range(99)
    ]
    record = by_minute(charged(*charges), PROFILES[1:], 120)
    summary = ChargeSummary.fit([record], 3)
    before = summary(record)
    covariance = np.cov(before, rowvar=False)
    assert np.linalg.eigvalsh(covariance).max() == pytest.approx(1, abs=0.01)
    assert np.median(np.linalg.eigvalsh(covariance)) > 0.9
    record.values[:, :10] = record.values[:, 9::-1].copy()
    np.testing.assert_allclose(summary(record), before, atol=1e-8)


def test_a_two_step_name_gives_its_rates():
    expected = [5.4] * 40 + [3.6] * 40 + [1] * 20
    for name in ("5.4C(40%)-3.6C", "5.4C(40%)-3.6C-newstructure"):
        np.testing.assert_allclose(named_rates(name), expected)


def test_attias_protocols_reach_80_percent_in_ten_minutes():
    for row in manifest("attia_charging"):
        assert (0.6 / named_rates(row["protocol"])[:80]).sum() == pytest.approx(10, abs=0.01)


def test_every_severson_protocol_is_understood_and_other_names_are_not():
    assert all(named_rates(row["protocol"]) is not None for row in manifest("severson"))
    for name in ("", "fast", "1C", "0C(40%)-3C", "2C(90%)-1C", "2024-01-15"):
        assert named_rates(name) is None


def test_a_measured_charge_gives_the_rates_of_its_name():
    cell = charged(steps((6, 8), (12, 4), (12, 2)), nominal_Ah=2.0)
    np.testing.assert_allclose(measured_rates(cell), named_rates("4C(40%)-2C"))


@given(any_steps, st.floats(0.2, 5))
def test_scaling_time_scales_the_rate_at_every_state_of_charge(parts, factor):
    faster = [(minutes / factor, amperes * factor) for minutes, amperes in parts]
    slow, fast = (measured_rates(charged(steps(*each))) for each in (parts, faster))
    np.testing.assert_allclose(fast, factor * slow, atol=1e-8)


def test_smoothing_keeps_a_cubic_and_the_labels_stop_at_end_of_life():
    cycle = np.arange(1, 601)
    cubic = 1 - 0.2 * (cycle / 504.5) ** 3
    fade = observed_fade(capacity_cell(cubic), 0.8)
    np.testing.assert_allclose(smooth_capacity(fade), cubic, atol=1e-9)
    np.testing.assert_allclose(every_tenth(capacity_in_life(fade)), cubic[9:500:10], atol=1e-9)


def test_the_filter_has_the_central_weight_of_101_points_and_degree_3():
    capacity = np.ones(401)
    capacity[200] += 0.001
    half = 50
    weight = 3 * (3 * half**2 + 3 * half - 1) / ((2 * half + 3) * (2 * half + 1) * (2 * half - 1))
    smooth = smooth_capacity(observed_fade(capacity_cell(capacity), 0.8))
    assert smooth[200] - 1 == pytest.approx(0.001 * weight)


def test_a_curve_that_is_halfway_down_continues_for_the_other_half():
    rest = continue_curve(np.linspace(0.96, 0.88, 70), typical=np.linspace(1, 0.8, 401))
    assert len(rest) == pytest.approx(200, abs=1)
    np.testing.assert_allclose(rest, np.linspace(0.88, 0.8, len(rest) + 1)[1:])


@given(st.lists(st.floats(0.7, 1), min_size=2, max_size=30), st.integers(1, 9), st.integers(1, 30))
def test_the_causal_single_peak_is_both(values, rise, last):
    curve = causal_single_peak(np.array(values), rise)
    assert np.all(np.diff(curve[np.argmax(curve) :]) <= 0)
    np.testing.assert_array_equal(curve[:last], causal_single_peak(np.array(values[:last]), rise))
