"""The ensemble on a lab's own kind of data: check-ups, conditions and further channels."""

from dataclasses import replace

import numpy as np
import pytest

import batdl
from batdl.cell import CAPACITY, Cell, Channel
from tests.campaigns import lab_cell, lab_cells, law_life
from tests.support import assert_same_forecasts, quick

CHECK_UPS = {"every": 37.5, "unit": "days"}


def ensemble(*overrides):
    return batdl.create_model("ensemble", *quick("ensemble"), *overrides, "early_cycles=60")


def mape(model, cells):
    lives = [model.fade(cell).life for cell in cells]
    return np.mean(np.abs(np.array([f.life for f in model.predict(cells)]) / lives - 1))


@pytest.fixture(scope="module")
def cells():
    return lab_cells(45, **CHECK_UPS)


@pytest.fixture(scope="module")
def model(cells):
    return ensemble().fit(cells[:30])


def planned(**conditions):
    return Cell("plan", 2.0, {}, conditions={"electrolyte": "A"} | conditions, age_unit="days")


def test_two_check_ups_with_conditions_and_a_channel_beat_capacity_alone(model, cells):
    bare = [cell.without(["dcr_mohm", "temperature_C", "electrolyte"]) for cell in cells]
    assert len(model.view(cells[0])[CAPACITY]) == 2
    assert model.inputs_read == ((CAPACITY, "dcr_mohm"), ("electrolyte", "temperature_C"))
    assert mape(model, cells[30:]) < min(0.04, mape(ensemble().fit(bare[:30]), bare[30:]) / 2)


def test_the_curve_reaches_end_of_life_at_the_life_and_names_its_unit(model, cells):
    for forecast in model.predict(cells[30:34]):
        assert forecast.life_at(0.8) == pytest.approx(forecast.life, abs=1)
        assert forecast.capacity_at(forecast.life / 2) == pytest.approx(2 * 0.9656, abs=0.015)
        assert forecast.age_unit == "days"
        assert {"temperature_C", "electrolyte", "dcr_mohm"} <= set(forecast.drivers)


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (lab_cell(99, 55, "A", **CHECK_UPS), "is 55, and the training cells had 25 to 45"),
        (planned(temperature_C=30, electrolyte="C"), "is C, and the training cells had A, B"),
        (planned(temperature_C=30, chamber="new"), "chamber is new"),
        (lab_cell(99, 30, "A", **CHECK_UPS).without(["dcr_mohm"]), "it lacks dcr_mohm"),
    ],
)
def test_an_untried_or_missing_input_gets_a_forecast_and_a_warning(model, cell, words):
    assert words in model.predict([cell])[0].out_of_domain


def test_a_cell_of_another_size_gets_the_same_life_and_a_warning(model, cells):
    cell = cells[31]
    capacity = replace(cell[CAPACITY], values=2 * cell[CAPACITY].values)
    twice = replace(cell, nominal_Ah=4.0, channels={**cell.channels, CAPACITY: capacity})
    usual, large = model.predict([cell, twice])
    assert large.life == pytest.approx(usual.life)
    assert "nominal capacity is 4 Ah" in large.out_of_domain


def test_a_test_that_has_not_begun_follows_the_law_of_its_conditions(model, tmp_path):
    plans = [planned(temperature_C=degrees) for degrees in (25, 33, 45)]
    forecasts = model.predict(plans)
    for forecast, degrees in zip(forecasts, (25, 33, 45), strict=True):
        assert forecast.life == pytest.approx(law_life(degrees), rel=0.08)
        assert forecast.life_low < law_life(degrees) < forecast.life_high
        assert forecast.life_at(0.8) == pytest.approx(forecast.life, rel=0.01)
    model.save(tmp_path / "model")
    assert_same_forecasts(forecasts, batdl.load_model(tmp_path / "model").predict(plans))


def test_what_it_cannot_read_has_a_reason(model, cells):
    assert "measured only once" in model.check(cells[0].until(10))[0]
    assert "its age is in cycles" in model.check(replace(cells[0], age_unit="cycles"))[0]
    with pytest.raises(batdl.BatdlError, match="ages differ in unit"):
        ensemble().fit([*cells[:5], replace(cells[5], age_unit="EFC")])


@pytest.mark.parametrize("name", ["power_law", "tm_seq2seq"])
def test_a_papers_model_refuses_check_ups_and_names_one_that_takes_them(name, cells):
    assert "model=ensemble" in batdl.create_model(name).why_not_train(cells[0])


def test_a_cell_that_has_outlived_its_forecast_is_named(model, cells, caplog):
    slow = lab_cell(99, 25, "B", **CHECK_UPS).until(1000)
    mislabelled = replace(slow, conditions=slow.conditions | {"temperature_C": 45})
    (forecast,) = model.predict([mislabelled])
    assert forecast.life < 950
    assert "still running at 975 days" in caplog.text
    assert "model=remaining_life" in model.outlived(mislabelled, forecast)
    assert not model.outlived(cells[0], model.predict(cells[:1])[0])


def test_life_from_the_initial_capacity_ignores_the_nominal_one(cells):
    model = ensemble("eol_reference=initial").fit(cells[:10])
    relabelled = replace(cells[31], nominal_Ah=2.6)
    assert model.fade(relabelled).life == pytest.approx(ensemble().fade(cells[31]).life, rel=0.01)
    assert_same_forecasts(model.predict([cells[31]]), model.predict([relabelled]))


def test_no_rest_is_reported_among_check_ups_since_none_is_taken_out():
    days = np.arange(0, 60, 2.0)
    capacity = Channel(days, 2 - 1e-3 * days + 0.02 * (days >= 30))
    cell = Cell("c", 2.0, {CAPACITY: capacity}, age_unit="days")
    assert not ensemble().view(cell).notes
    assert "as after a rest" in ensemble().view(replace(cell, age_unit="EFC")).notes[0]
