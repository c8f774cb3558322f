"""Runs, studies and networks on check-ups, as version 3 stores them, still open whole."""

import json
import shutil
from pathlib import Path

import optuna
import pandas as pd
import pytest

import batdl
from batdl.cli.main import main
from tests.released.make_run_samples import RUN, STUDY


@pytest.fixture(autouse=True)
def _sample(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "3/runs", tmp_path / "sample"))


def test_the_networks_predict_what_they_did():
    cell, lives = batdl.read_store("cells.h5")[9], json.loads(Path("lives.json").read_text())
    now = {name: batdl.load_model(f"models/{name}").predict([cell])[0].life for name in lives}
    assert now == pytest.approx(lives, rel=2e-3)


def test_a_run_is_compared_and_resumes_with_its_folds():
    expected, folds = batdl.Run("run").metrics["test"], Path("run/folds.csv").read_text()
    assert main(["compare", "run", "--out", "."]) == 0
    assert pd.read_csv("comparison.csv").life_mape[0] == pytest.approx(expected["life_mape"])
    Path("run/metrics.json").unlink()
    assert batdl.train("resume=run").metrics["test"] == pytest.approx(expected, rel=0.01)
    assert Path("run/folds.csv").read_text() == folds


def test_a_study_goes_on():
    assert main(["train", *RUN, *STUDY, "hydra.sweep.dir=."]) == 0
    trials = optuna.load_study(study_name=None, storage="sqlite:///study.db").trials
    assert sorted(trial.params["model.trend_weight"] for trial in trials) == [0.1, 0.2]
