"""What users stored with any release still opens, whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest
import yaml

import batdl
from batdl.cli.main import main
from tests.released.make_samples import RUN

SAMPLES = sorted(path.parent for path in Path(__file__).parent.glob("[0-9]*/lives.json"))


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def sample(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "sample"))
    return request.param.name


def test_every_saved_model_predicts_what_it_did(sample):
    probe, lives = batdl.read_store("probe.h5"), json.loads(Path("lives.json").read_text())
    now = {name: batdl.load_model(f"models/{name}").predict(probe)[0].life for name in lives}
    assert now == pytest.approx(lives, rel=2e-3)


def test_models_of_a_campaign_forecast_what_they_did_and_can_learn_on(sample):
    if sample == "1":
        pytest.skip("conditions and check-ups came with version 2")
    probe = batdl.read_store("campaign/probe.h5")
    for name, lives in json.loads(Path("campaign/lives.json").read_text()).items():
        forecasts = batdl.load_model(f"campaign/{name}").predict(probe)
        now = [[f.life_low, f.life, f.life_high] for f in forecasts]
        np.testing.assert_allclose(now, lives, rtol=2e-3)
    updated = batdl.load_model("campaign/remaining_life").updated(probe[:1])
    assert len({row.cell_id for row in updated.backtest()}) == 20


def test_an_unfinished_run_resumes_from_its_store_and_checkpoint(sample):
    assert Path("run/checkpoints/repeat0-fold0/last.ckpt").exists()
    expected = json.loads(Path("run_metrics.json").read_text())
    metrics = batdl.train("resume=run").metrics["test"]
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=0.01)


def test_a_study_goes_on(sample):
    words = ["sweep=optuna", "model.trend_weight=0.1,0.2,0.3", "hydra.sweep.dir=."]
    assert main(["train", *RUN, *words]) == 0
    trials = optuna.load_study(study_name=None, storage="sqlite:///study.db").trials
    best = yaml.safe_load(Path("best.yaml").read_text())["model"]
    assert best.get("falling_levels", False) == (sample != "1")  # as when the study began
    assert sorted(trial.params["model.trend_weight"] for trial in trials) == [0.1, 0.2, 0.3]
