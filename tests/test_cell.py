from dataclasses import replace

import numpy as np
import pytest

from batdl import BatdlError, Channel, Forecast
from batdl.cell import CAPACITY, Doubt
from tests.support import capacity_cell


def test_rows_are_addressed_by_cycle_number_across_gaps():
    channel = Channel([2, 3, 7], [[10.0, 0.0], [20.0, 0.0], [60.0, 4.0]])
    np.testing.assert_allclose(channel.at([1, 3, 5, 9]), [[10, 0], [20, 0], [40, 2], [60, 4]])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 1], [1.0, 1.0]), "must increase"),
        (([1, 2], [1.0]), "one row per cycle"),
        (([1], [[0.0, 1.0]], [2.0, 3.0]), "falling voltage grid"),
    ],
)
def test_a_malformed_channel_is_refused(arguments, cause):
    with pytest.raises(BatdlError, match=cause):
        Channel(*arguments)


def test_until_drops_later_cycles_and_the_known_life():
    early = capacity_cell(np.ones(50), first_cycle=0, cycle_life=400).until(9)
    assert early[CAPACITY].cycle.tolist() == list(range(10))
    assert early.cycle_life is None


def test_until_keeps_the_doubts_and_hides_the_status():
    doubt = Doubt("age", "The count restarts.", "Number the cycles on.")
    early = replace(capacity_cell(np.ones(50)), doubts=(doubt,), status="failed").until(9)
    assert (early.doubts, early.status) == ((doubt,), "")


def test_an_unknown_status_is_refused():
    with pytest.raises(BatdlError, match="running, stopped, failed"):
        replace(capacity_cell([1.0]), status="asleep")


def test_a_missing_channel_is_named():
    with pytest.raises(BatdlError, match="no channel resistance_ohm"):
        capacity_cell([1.0])["resistance_ohm"]


def test_life_at_a_threshold_matches_the_closed_form():
    cycle = np.arange(1, 1001)
    forecast = Forecast("a", 2.0, 1000.0, cycle, 2.0 - 0.4 * (cycle / 1000) ** 2)
    assert forecast.life_at(0.9) == pytest.approx(1000 * 0.5**0.5, abs=0.01)
    with pytest.raises(BatdlError, match=r"ends at 80\.0%"):
        forecast.life_at(0.7)


@pytest.mark.parametrize("life", [-1.0, np.inf, np.nan])
def test_an_impossible_life_is_an_error(life):
    with pytest.raises(BatdlError, match="cell a"):
        Forecast("a", 1.0, life, np.arange(2), np.ones(2))
