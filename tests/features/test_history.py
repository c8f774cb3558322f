from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.curves.knee import knee_cycle
from batdl.curves.stretch import carry_on, stretch
from batdl.features.covariates import Covariates
from batdl.features.curve_shape import plateau_voltage, reading_offsets
from batdl.models.ensemble.inputs import early_features
from papers import perturbations
from tests.support import capacity_cell

CYCLE = np.arange(2, 101)


def test_the_plateau_of_a_straight_discharge():
    voltage = np.linspace(4, 3, 1001)  # 0.96 Ah by the foot, so 32.5% of it is 0.312 V down
    assert plateau_voltage(voltage, (4 - voltage)[None]) == pytest.approx(4 - 0.312, abs=1e-3)


def test_the_capacity_features_of_a_straight_fade():
    cell = capacity_cell(2 - 4e-4 * np.arange(1, 101), nominal_Ah=2.0)
    features = early_features(cell, 0.8, None, Covariates())
    assert features["first_capacity"].item() == pytest.approx(1 - 2e-4, abs=3e-4)
    np.testing.assert_allclose(features["fade"], [[-2e-4, -2e-4]], rtol=0.01)
    assert features["fade_acceleration"].item() == pytest.approx(0, abs=2e-6)
    assert features["rise"].item() < 1e-4
    assert np.exp(features["linear_eol"].item()) == pytest.approx(1000, rel=0.05)


def held_at_the_cut_off(cell):
    curves = cell[CAPACITY_CURVE]
    values = curves.values.copy()
    values[:, -1] += 0.02
    return replace(cell, channels={**cell.channels, CAPACITY_CURVE: replace(curves, values=values)})


@pytest.mark.parametrize(
    "change",
    [
        lambda cell: perturbations.shifted(cell, lambda n: 0.005 * n / 100),
        lambda cell: perturbations.scaled(cell, lambda n: 0.9 + 0 * n),
        held_at_the_cut_off,
    ],
)
def test_curve_features_ignore_voltage_drift_scale_and_a_final_hold(change):
    voltage, width = np.linspace(3.6, 2, 800), 0.05 + 5e-5 * CYCLE[:, None]  # a plateau that tilts
    curves = Channel(CYCLE, 1 / (1 + np.exp((voltage - 3.2) / width)), voltage)
    cells = [Cell("c", 1.0, {CAPACITY: Channel(CYCLE, np.ones(99)), CAPACITY_CURVE: curves})]
    offsets = reading_offsets(cells)
    before, after = (
        early_features(cell, 0.8, offsets, Covariates()) for cell in (cells[0], change(cells[0]))
    )
    size = np.abs(before["curve_rate"]).max()
    np.testing.assert_allclose(after["curve_rate"], before["curve_rate"], atol=0.01 * size)
    np.testing.assert_allclose(after["shape"], before["shape"], atol=1e-4)


@given(st.floats(1.5, 10))
def test_the_knee_of_a_power_law_is_where_its_slope_is_the_chords(power):
    cycle = np.arange(1001.0)
    knee = knee_cycle(cycle, 1 - 0.2 * (cycle / 1000) ** power)
    assert knee == pytest.approx(1000 * power ** (-1 / (power - 1)), abs=1)


@pytest.mark.parametrize("power", [0.5, 1.0])
def test_a_fade_that_does_not_speed_up_has_no_knee(power):
    cycle = np.arange(1001.0)
    assert knee_cycle(cycle, 1 - 0.2 * (cycle / 1000) ** power) is None


@pytest.mark.parametrize("fades_over", [5, 60])
def test_a_recovery_is_no_knee(fades_over):
    cycle = np.arange(1001.0)
    recovered = 0.02 * (cycle >= 100) * np.exp(-np.abs(cycle - 100) / fades_over)
    assert knee_cycle(cycle, 1 - 2e-4 * cycle + recovered) is None


def test_stretching_keeps_the_past_and_carrying_on_keeps_the_slope():
    assert stretch(np.array([50, 100, 300, 500]), 100, 500, 900).tolist() == [50, 100, 500, 900]
    line = np.arange(11.0), 1 - 0.01 * np.arange(11)
    np.testing.assert_allclose(carry_on(np.array([5, 20, 500]), *line), [0.95, 0.8, 0])
