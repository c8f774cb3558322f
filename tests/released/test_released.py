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
from batdl.compat.studies import SEARCH_SPACES
from batdl.models.ensemble.model import Ensemble
from tests.released.make_samples import RUN
from tests.support import assert_same_forecasts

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


@pytest.mark.parametrize("name", ["ensemble", "adapted", "remaining_life"])
@pytest.mark.parametrize("version", ["4", "5"])
def test_our_own_models_forecast_what_they_did(version, name):
    folder = Path(__file__).parent / version / "models"
    (now,) = batdl.load_model(folder / name).predict(batdl.read_store(folder / f"{name}.h5"))
    lives = json.loads((folder / "lives.json").read_text())[name]
    np.testing.assert_allclose([now.life_low, now.life, now.life_high], lives, rtol=2e-3)


def test_an_earlier_ensemble_is_adapted_saved_again_and_fitted_anew(sample, demo):
    old, probe = batdl.load_model("models/ensemble"), batdl.read_store("probe.h5")
    adapted = batdl.adapt(old, demo[20:24])
    adapted.save("again")
    assert_same_forecasts(adapted.predict(probe), batdl.load_model("again").predict(probe))
    assert "pairs" in [row[0] for row in old.plots()[1].rows]
    assert type(old.fit(demo[:6])) is Ensemble and old.predict(probe)[0].life > 100


def test_an_earlier_study_of_the_ensemble_keeps_its_search_space(tmp_path):
    words = ["train", "sweep=ensemble", "data.n_cells=12", "model.folds=2", "logger=none"]
    words += ["split_first=false", "hydra.sweeper.folds=2", f"hydra.sweep.dir={tmp_path}"]
    fixed = [f"model.members.process_all.{key}=1" for key in ("power", "prior_weight")]
    fixed += ["model.members.linear_pattern.prior_weight=0"]
    space = [f"{key}={values}" for key, values in SEARCH_SPACES["ensemble"].items()]
    assert main([*words, *fixed, *space, "hydra.sweeper.n_trials=1"]) == 0
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{tmp_path}/study.db")
    study.set_user_attr("batdl", study.user_attrs["batdl"] | {"version": 2})
    assert main([*words, *fixed, "hydra.sweeper.n_trials=2"]) == 0
    assert [set(trial.params) for trial in study.trials] == [set(SEARCH_SPACES["ensemble"])] * 2
