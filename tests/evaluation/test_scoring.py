from dataclasses import replace

import numpy as np
import pytest

import batdl
from batdl import BatdlError, Forecast
from batdl.evaluation.metrics import Truth, score
from batdl.evaluation.splits import Fold
from batdl.run.scoring import Scoring, without_ignored
from tests.support import capacity_cell


def straight(life, protocol=""):
    capacity = 1 - 0.2 * np.arange(1, life + 20) / (life - 0.5)
    return capacity_cell(capacity, cell_id=f"c{life}", protocol=protocol)


def outcome(ages, train, test):
    model = batdl.create_model("mean")
    scoring = Scoring(model, train + test, ages)
    return scoring.forecast(model.fit(train), Fold(train, tests={"test": test}), 0, 0)


def test_the_forecast_error_counts_only_the_cycles_that_were_not_seen():
    cell, cycle = straight(400), np.arange(1, 401)
    curve = cell["discharge_capacity_Ah"].at(cycle) + 0.02 * (cycle > 100)
    metrics = score([Forecast("a", 1, 400, cycle, curve)], [Truth.of(cell, 100, 0.8)])
    assert (metrics["forecast_soh_mae"], metrics["soh_mae"]) == pytest.approx((2, 1.5))
    assert (metrics["forecast_soh_rmse"], metrics["soh_rmse"]) == pytest.approx((2, 3**0.5))


def test_the_second_baseline_is_the_protocols_median_or_else_that_of_all():
    train = [straight(life, "fast") for life in (200, 300, 700)] + [straight(900, "slow")]
    found = outcome(None, train, [straight(250, "fast"), straight(260, "new")])
    assert [r.forecast.life for r in found.protocol_baseline if r.set == "test"] == [300, 500]


def test_each_age_scores_the_cells_alive_then_against_baselines_that_reached_it():
    found = outcome(
        [150, 400], [straight(n) for n in (200, 600, 800)], [straight(300), straight(500)]
    )
    rows = [(r.set, r.forecast.cell_id, round(r.forecast.life)) for r in found.baseline]
    assert rows == [("test@150", "c300", 533), ("test@150", "c500", 533), ("test@400", "c500", 700)]


@pytest.mark.parametrize(("ages", "words"), [([50], "remaining_life"), (["old"], "positive")])
def test_ages_that_cannot_be_scored_are_refused(ages, words):
    with pytest.raises(BatdlError, match=words):
        outcome(ages, [straight(200)], [])


def test_ignore_leaves_out_channels_and_conditions_and_knows_their_names(demo):
    cell = replace(demo[0], conditions={"oven": 3, "salt": "A"})
    (kept,) = without_ignored([cell], ["oven", "resistance_ohm"])
    assert kept.conditions == {"salt": "A"}
    assert set(cell.channels) - set(kept.channels) == {"resistance_ohm"}
    with pytest.raises(BatdlError, match=r"ovn.*Choose from: .*oven"):
        without_ignored([cell], ["ovn"])
