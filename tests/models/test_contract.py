import json
import logging
from dataclasses import replace

import numpy as np
import pytest

import batdl
from batdl import BatdlError, Channel
from batdl.cell import CAPACITY, CAPACITY_CURVE
from batdl.preprocess.labels import observed_fade
from tests.support import quick


@pytest.fixture(scope="module")
def model(demo):
    return batdl.create_model("tm_seq2seq", *quick("tm_seq2seq")).fit(demo[:20])


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model")
    return tmp_path / "model"


def with_curve(cell, values, voltage_V):
    curve = Channel(cell[CAPACITY_CURVE].cycle, values, voltage_V)
    return replace(cell, channels={**cell.channels, CAPACITY_CURVE: curve})


def test_a_censored_cell_is_left_out_and_the_model_says_so(demo, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("batdl"), "propagate", True)
    mean = batdl.create_model("mean").fit([*demo[:3], demo[3].until(200)])
    lives = [observed_fade(cell, 0.8).life for cell in demo[:3]]
    assert mean.predict(demo[4:5])[0].life == pytest.approx(np.mean(lives))
    assert "Left out sim003: it has not reached end of life by cycle 200" in caplog.text


def test_each_way_of_not_fitting_has_its_reason(model, demo):
    cell, curve = demo[25], demo[25][CAPACITY_CURVE]
    misfits = {
        "first 100 cycles": cell.until(60),
        f"lacks the channel {CAPACITY_CURVE}": cell.until(None, [CAPACITY]),
        "voltage window is 2.70 to 4.20 V": with_curve(cell, curve.values, curve.voltage_V + 0.7),
        "nominal capacity is 3 Ah": replace(cell, nominal_Ah=3.0),
    }
    assert model.check(cell) == []
    for reason, misfit in misfits.items():
        with pytest.raises(BatdlError, match=f"sim025: .*{reason}"):
            model.predict([misfit])


def test_a_curve_on_another_grid_gives_the_same_life(model, demo):
    cell, grid = demo[25], np.linspace(3.58, 2.0, 1000)
    curve = cell[CAPACITY_CURVE]
    values = [np.interp(-grid, -curve.voltage_V, row) for row in curve.values]
    lives = [each.life for each in model.predict([cell, with_curve(cell, values, grid)])]
    assert lives[1] == pytest.approx(lives[0], rel=0.01)


def test_an_untrained_model_says_so(demo):
    with pytest.raises(BatdlError, match="not been trained"):
        batdl.create_model("mean").predict(demo[:1])


def test_saving_never_replaces_another_folder(model, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(BatdlError, match="not a saved model"):
        model.save(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_damaged_weights_are_refused(saved):
    weights = saved / "arrays.safetensors"
    weights.write_bytes(weights.read_bytes()[:-1] + b"\x01")
    with pytest.raises(BatdlError, match="damaged"):
        batdl.load_model(saved)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 99}, "Upgrade batdl"),
        ({"settings": {"_target_": "builtins.dict"}}, "not a model, network or optimiser"),
        ({"settings": {"_target_": "absent_package.Net"}}, "not installed"),
    ],
)
def test_a_model_that_cannot_be_built_says_why(saved, change, cause):
    document = json.loads((saved / "model.json").read_text())
    (saved / "model.json").write_text(json.dumps(document | change))
    with pytest.raises(BatdlError, match=cause):
        batdl.load_model(saved)
