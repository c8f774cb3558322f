import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import brentq

from batdl import Cell, Channel
from batdl.cell import CAPACITY_CURVE
from batdl.curves.fade_rate import fit_fade_rate_curve, initial_fade_rate
from batdl.features.delta_q import delta_q_sequences
from tests.support import capacity_cell


def test_delta_q_of_a_shrinking_ramp_matches_the_closed_form():
    cycle, ramp = np.arange(1, 101), np.linspace(0, 1, 101)
    curves = Channel(cycle, 2 * np.outer(1 - 1e-3 * cycle, ramp), np.linspace(4, 3, 101))
    mean, log_variance = delta_q_sequences(Cell("a", 2.0, {CAPACITY_CURVE: curves}), 100)
    lost = 1e-3 * (100 - np.arange(2, 100))
    np.testing.assert_allclose(mean, -lost / 2)
    np.testing.assert_allclose(10**log_variance, lost**2 * 102 / 1200, rtol=0.02)


@pytest.mark.parametrize(("k", "knee", "delta"), [(2e-4, 500, 6e-3), (1e-3, 2000, 2e-3)])
def test_ten_points_recover_the_curve_of_eq_24(k, knee, delta):
    def eq_24(n):
        return 1.07 - 2e-5 * n - k * (np.exp((n - knee) * delta) - np.exp(-knee * delta)) / delta

    levels = np.linspace(1.07, 0.88, 11)[1:]
    points = np.array([brentq(lambda n, c=c: eq_24(n) - c, 0, 5000) for c in levels])
    n = np.arange(points[-1])
    np.testing.assert_allclose(
        fit_fade_rate_curve(points, levels, 1.07, 2e-5)(n), eq_24(n), atol=1e-6
    )


@given(arrays(float, 10, elements=st.floats(0.1, 1e5)), st.floats(0, 0.01))
def test_the_fitted_curve_never_overflows_or_rises_and_ends_at_the_last_point(gaps, rate):
    points, levels = np.cumsum(gaps), np.linspace(1.0, 0.8, 11)[1:]
    curve = fit_fade_rate_curve(points, levels, 1.0, rate)(np.linspace(0, points[-1], 200))
    assert np.all(np.diff(curve) <= 1e-12)
    assert curve[[0, -1]] == pytest.approx([1.0, 0.8])


def test_the_initial_rate_is_the_slope_and_never_negative():
    assert initial_fade_rate(capacity_cell(1 - 3e-5 * np.arange(100)), 100) == pytest.approx(3e-5)
    assert initial_fade_rate(capacity_cell(1 + 3e-5 * np.arange(100)), 100) == 0
