import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import batdl
from batdl.cli.main import main
from tests.support import small_run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    words = [*small_run(), "repeats=2", "workers=1", "logger=tensorboard"]
    return batdl.train(*words, out=tmp_path_factory.mktemp("run"))


def test_metrics_follow_from_the_predictions(run):
    test = run.predictions.query("set == 'test'")
    mape = (100 * (test.predicted_life / test.cycle_life - 1).abs()).groupby(test.repeat).mean()
    assert list(run.metrics) == ["train", "val", "test"]
    assert run.metrics["test"]["life_mape"] == pytest.approx(mape.mean())
    assert run.metrics["test"]["life_mape_std"] == pytest.approx(mape.std())


def test_the_folder_holds_what_the_manual_lists(run):
    assert list(run.predictions)[:5] == ["cell_id", "set", "repeat", "cycle_life", "predicted_life"]
    curves = pd.read_csv(run.folder / "curves.csv")
    assert list(curves) == ["cell_id", "repeat", "cycle", "capacity_Ah", "age_unit", "simulated"]
    assert not curves.duplicated(["cell_id", "repeat", "cycle"]).any()
    assert run.facts["packages"]["torch"] == torch.__version__
    assert run.facts["device"] == "CPU"
    assert len(run.facts["data_sha256"]) == 64
    assert run.setup.config.model.training.epochs == 10
    assert "state_dict" in torch.load(run.folder / "checkpoints/repeat1-fold0/last.ckpt")
    page = (run.folder / "report.html").read_text()
    assert (
        "Simulated data" in page and page.count('class="plot"') == 2 and "http" not in page[:3000]
    )


def test_tensorboard_has_losses_metrics_hyperparameters_and_figures(run):
    fit, summary = (
        EventAccumulator(str(run.folder / "tensorboard" / name)).Reload()
        for name in ("repeat0-fold0", "summary")
    )
    assert {"train/loss", "train/trend_loss", "val/life_mape"} <= set(fit.Tags()["scalars"])
    logged = summary.Scalars("final/test/life_mape")[0].value
    assert logged == pytest.approx(run.metrics["test"]["life_mape"])
    assert len(summary.Tags()["images"]) == 3
    assert summary.PluginTagToContent("hparams")


def test_a_copied_model_predicts_the_same_in_a_new_process(run, demo, tmp_path, batdl_process):
    shutil.copytree(run.folder / "model", tmp_path / "copy")
    batdl.write_store([cell.until(100) for cell in demo[:24]], tmp_path / "new.h5")
    assert batdl_process("predict", "copy", "new.h5", "--out", "out", cwd=tmp_path).returncode == 0
    applied = pd.read_csv(tmp_path / "out/predictions.csv")
    trained = run.predictions.query("repeat == 0").sort_values("cell_id")
    np.testing.assert_allclose(applied.predicted_life, trained.predicted_life, rtol=1e-5)
    assert applied.cycle_life.isna().all()


@pytest.mark.parametrize(
    ("split", "counts"),
    [
        ("paper", {"train": 9, "primary": 9, "secondary": 6}),
        ("protocol_cv", {"train": 24, "test": 24}),
        ("batch_out", {"train": 24, "test": 24}),
        ("all", {"train": 24}),
    ],
)
def test_each_split_gives_its_sets(split, counts, tmp_path, monkeypatch):
    monkeypatch.delattr("lightning.Trainer.__init__")  # a model with no network needs none
    run = batdl.train(*small_run("mean"), f"split={split}", "workers=1", out=tmp_path)
    assert {name: each["n_cells"] for name, each in run.metrics.items()} == counts


def test_censored_cells_and_odd_names_are_handled_openly(demo, tmp_path, capsys):
    odd = replace(demo[8].until(300), cell_id="=1+1<script>$x^$")
    batdl.write_store([*demo[:8], odd], tmp_path / "cells.h5")
    words = ["model=mean", "data=file", f"data.path={tmp_path}/cells.h5", "split=all"]
    words += ["logger=none"]
    assert main(["train", *words, f"hydra.run.dir={tmp_path}/run"]) == 0
    assert "is censored" in capsys.readouterr().err
    run = batdl.Run(tmp_path / "run")
    assert run.metrics["train"]["n_cells"] == 8
    last = run.predictions.iloc[-1]
    assert last.cell_id == f"'{odd.cell_id}" and np.isnan(last.cycle_life)
    assert "<script>" not in (run.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["model=tm_seq2sq"], "Did you mean tm_seq2seq?"),
        (["repeat=3"], "Did you mean repeats?"),
        (["modle=mean"], "Did you mean model?"),
        (["model.net.hiden_size=3"], "no key 'model.net.hiden_size'"),
        (["+model.colour=red"], "colour"),
        (["+model.net.colour=red"], "colour"),
        (["model.net.hidden_size=big"], "hidden_size must be int"),
        (["model.net.hidden_size=0"], "hidden_size"),
        (["model.training.optimizer.lr=fast"], "lr must be float"),
        (["model.training.optimizer.lr=-1"], "model's settings"),
        (["model.training.optimizer.lr=1e9"], "diverged"),
        (["model.training.epochs=0"], "epochs"),
        (["repeats=0"], "repeats must be"),
        (["early_cycles=3"], "early_cycles must be"),
        (["early_cycles=300"], "can use none"),
        (["eol_fraction=80"], "eol_fraction must"),
        (["eol_fraction=0.5"], "Too few cells"),
        (["data.n_cells=3"], "Too few cells"),
        (["trainer.precision=12"], "precision"),
        (["+trainer.colour=red"], "colour"),
        (["trainer.threads=0"], "threads must be"),
        (["+model.training.scheduler=cosine"], "must name a class"),
        (["scheduler=step", "+model.training.scheduler.colour=red"], "colour"),
        (["+callbacks.a._target_=torch.nn.ReLU"], "must be a Callback"),
        (["tm_seq2seq"], "key=value"),
        (["seed=1,2"], "multirun"),
        (["resume=nowhere", "model=nothing"], "no model named"),
        pytest.param(
            ["trainer=gpu"],
            "asks for a GPU",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="needs no GPU"),
        ),
    ],
)
def test_a_slip_gives_a_short_error(words, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["train", "data.n_cells=12", "model.training.epochs=20", *words]) == 1
    error = capsys.readouterr().err.rpartition("error: ")[2]
    assert message in error and len(error) < 600
    assert not list(tmp_path.rglob("metrics.json"))
    assert message == "diverged" or not list(tmp_path.rglob("run.json"))


def test_a_record_that_stops_long_before_its_known_life_is_reported(demo, tmp_path):
    batdl.write_store([*demo[:4], replace(demo[4].until(100), cycle_life=700)], tmp_path / "c.h5")
    words = ["model=mean", "data=file", f"data.path={tmp_path}/c.h5", "logger=none"]
    batdl.train(*words, out=tmp_path / "run")
    assert "sim004: its record ends at cycle 100" in (tmp_path / "run/report.html").read_text()


def test_a_finished_run_is_never_overwritten(run, capsys):
    before = (run.folder / "config.yaml").read_text()
    assert main(["train", "model=mean", f"hydra.run.dir={run.folder}"]) == 1
    assert "holds a run already" in capsys.readouterr().err
    assert (run.folder / "config.yaml").read_text() == before


def test_a_plain_grid_feeds_compare_and_resumes(tmp_path, capsys):
    grid = ["-m", "model=mean,variance", "seed=1,2", "data.n_cells=15", "logger=none"]
    assert main(["train", *grid, f"hydra.sweep.dir={tmp_path}"]) == 0
    metrics = json.loads((tmp_path / "3/metrics.json").read_text())
    (tmp_path / "3/metrics.json").unlink()
    assert main(["compare", str(tmp_path)]) == 1
    assert "is not finished" in capsys.readouterr().err
    assert main(["train", f"resume={tmp_path}"]) == 0
    capsys.readouterr()
    assert main(["compare", str(tmp_path)]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("3 "))
    assert all(word in row for word in ("variance", "seed=2", "simulated"))
    assert f"{metrics['test']['life_rmse']:.1f}" in row


def test_tm_seq2seq_reaches_the_papers_accuracy_on_real_cells(severson, tmp_path):
    test = batdl.train("experiment=han2024", "logger=none", "workers=1", out=tmp_path).metrics[
        "test"
    ]
    assert test["life_mape"] <= 10.4 and test["life_mae"] <= 88 and test["points_mape"] <= 11
