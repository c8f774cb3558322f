from collections import Counter

import numpy as np
import pytest

import batdl
from batdl.cell import CAPACITY, PROFILE_CURRENT, PROFILE_TIME, PROFILE_VOLTAGE
from batdl.features.charges import by_minute, sound_charges
from batdl.features.plan import measured_rates, named_rates


@pytest.fixture(scope="module")
def attia(mirror):
    return batdl.load_data("attia_charging")


def test_there_are_six_protocols_of_five_cells_with_their_published_lives(attia):
    assert list(Counter(cell.protocol for cell in attia).values()) == [5] * 6
    lives = [cell.cycle_life for cell in attia if cell.protocol == "3.6-6-5.6-4.755"]
    assert lives == [761, 743, 907, 748, 616]


def test_row_numbers_lag_the_published_life_as_documented(attia):
    last_above = [np.flatnonzero(cell[CAPACITY].values >= 0.88)[-1] + 1 for cell in attia]
    lags = [cell.cycle_life - row for cell, row in zip(attia, last_above, strict=True)]
    assert min(lags) >= 9 and max(lags) <= 15


def test_the_units_are_right_since_a_charge_puts_in_what_the_discharge_took(attia):
    names = PROFILE_CURRENT, PROFILE_VOLTAGE
    for cell in attia[::5]:
        minutes = by_minute(sound_charges(cell.until(200), (PROFILE_TIME, *names)), names, 120)
        charge_Ah = minutes.values[..., 0].sum(axis=1) / 60 * cell.nominal_Ah
        assert len(charge_Ah) == 200
        assert charge_Ah.mean() == pytest.approx(cell[CAPACITY].values[:200].mean(), rel=0.02)


def test_a_protocols_name_gives_the_current_that_was_measured(attia):
    for cell in attia:
        difference = named_rates(cell.protocol) - measured_rates(cell)
        assert np.median(np.abs(difference[:90])) < 0.02
