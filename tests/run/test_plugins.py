"""A user's own network: the base classes, their examples, and finding a plug-in again."""

import shlex
import sys
from dataclasses import dataclass

import pytest

import batdl
from batdl.cli.main import main
from batdl.run.config import compose
from batdl.run.experiment import Experiment
from tests.campaigns import lab_cells
from tests.support import TESTS, assert_same_forecasts

EXAMPLES = TESTS.parent / "examples"
CONF = EXAMPLES / "conf"


@pytest.fixture(autouse=True)
def _examples(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)


@pytest.fixture(scope="module")
def cells():
    return lab_cells(25, every=30.5, unit="days")


@pytest.mark.parametrize(("name", "ages"), [("check_up", "null"), ("any_age", "[100,300]")])
def test_the_examples_beat_the_mean_on_check_ups(name, ages, cells, tmp_path, capsys):
    batdl.write_store(cells, tmp_path / "cells.h5")
    words = [f"model={name}", f"ages={ages}", "data=file", f"data.path={tmp_path / 'cells.h5'}"]
    words += ["logger=none", f"hydra.run.dir={tmp_path}"]
    assert main(["train", "--config-dir", str(CONF), *words]) == 0
    assert "warning" not in capsys.readouterr().err
    run = batdl.Run(tmp_path)
    for part, metrics in run.metrics.items():
        assert metrics["life_mape"] < 0.8 * run.baseline_metrics[part]["life_mape"]
    running = [cell.until(200) for cell in cells[:3]]
    checkpoint = batdl.load_model(tmp_path / "checkpoints/repeat0-fold0/last.ckpt")
    assert_same_forecasts(batdl.load_model(tmp_path).predict(running), checkpoint.predict(running))


def test_a_network_for_any_age_trains_on_cut_cells_and_outlives_the_age(cells):
    model = batdl.create_model("any_age", "model.training.epochs=1", config_dir=CONF)
    module, data = model.to_lightning(cells[:5], test=[cells[5].until(200)])
    shares = data.train["age"] / data.train["log_life"].exp()
    assert len(shares) > 50 and shares.min() < 0.1 and 0.9 < shares.max() < 1
    assert data.train["health"][:, -1].min() > 0.8
    assert data.predict["age"].tolist() == [183]
    module.forward = lambda batch: batch["age"].log() - 1
    (forecast,) = model.fit(cells[:5]).adopt(module).predict([cells[5].until(200)])
    assert forecast.age == 183 < forecast.life and "held" in forecast.out_of_domain


def test_training_on_whole_lives_and_scoring_on_cut_ones_is_warned_of(cells, monkeypatch, capsys):
    from slope_model import SlopeModel

    @dataclass(kw_only=True, eq=False)
    class Whole(SlopeModel):
        early_life = False

    batdl.console.show_log()
    monkeypatch.setattr(sys.modules["slope_model"], "Whole", Whole, raising=False)
    Experiment(compose(["model=mean", "model._target_=slope_model.Whole", "ages=[200]"]), cells)
    assert "given whole lives to train on" in capsys.readouterr().err


def test_python_finds_a_plug_in(tmp_path):
    assert batdl.create_model("slope", "model.span=20", config_dir=CONF).span == 20
    with pytest.raises(batdl.BatdlError, match="config_dir="):
        batdl.create_model("slope")
    with pytest.raises(batdl.BatdlError, match="no folder"):
        batdl.create_model("slope", config_dir=tmp_path / "absent")
    words = ["model=slope", "data.n_cells=8", "logger=none"]
    assert batdl.train(*words, out=tmp_path, config_dir=CONF).finished
    assert batdl.train(*words, f"resume={tmp_path}", config_dir=CONF).finished


def test_a_plug_ins_study_reruns_by_the_command_that_it_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(EXAMPLES.parent)
    monkeypatch.setenv("PYTHONPATH", "examples")
    words = ["model=slope", "sweep=optuna", "model.span=20,40", "data.n_cells=12", "logger=none"]
    words += [f"hydra.sweep.dir={tmp_path / 'a study'}"]
    assert main(["train", "--config-dir", "examples/conf", *words]) == 0
    path, _, *command = shlex.split(capsys.readouterr().out.rpartition("Train the best: ")[2])
    assert path == f"PYTHONPATH={EXAMPLES}"
    monkeypatch.chdir(tmp_path)
    assert main(command) == 0
    (folder,) = tmp_path.glob("outputs/*/*-slope")
    assert batdl.load_model(folder).span in (20, 40)
