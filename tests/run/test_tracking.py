"""The `trainer`, `logger` and `callbacks` configs, through a run."""

import os
import sqlite3
import struct
from contextlib import closing
from importlib.util import find_spec

import pandas as pd
import pytest

import batdl
from batdl.cli.main import main
from batdl.run import tracking
from batdl.run.config import compose
from tests.support import Forked, small_run

WORDS = [*small_run("mlp"), "data.n_cells=10", "workers=1"]


def test_trainer_arguments_callbacks_and_a_logger_reach_every_fit(tmp_path):
    words = ["logger=csv", "callbacks=[early_stopping,lr_monitor,model_checkpoint]", "repeats=2"]
    words += ["+trainer.max_epochs=50", "+trainer.check_val_every_n_epoch=2"]
    words += ["model.training.batch_size=3", "+trainer.accumulate_grad_batches=2"]
    words += ["callbacks.early_stopping.patience=2", "callbacks.early_stopping.min_delta=1e9"]
    run = batdl.train(*WORDS, *words, "scheduler=step", out=tmp_path)
    for fit in ("repeat0-fold0", "repeat1-fold0"):
        rows = pd.read_csv(tmp_path / f"csv/{fit}/version_0/metrics.csv")
        assert rows.dropna(subset="val/loss").epoch.tolist() == [1, 3, 5]
        assert rows.dropna(subset="train/loss").step.tolist() == list(range(6))
        assert rows["lr-Adam"].count() == 6
        assert len(list(tmp_path.glob(f"checkpoints/{fit}/epoch=*.ckpt"))) == 1
    summary = pd.read_csv(tmp_path / "csv/summary/version_0/metrics.csv")
    assert summary["final/test/life_mape"][0] == pytest.approx(run.metrics["test"]["life_mape"])
    assert not (tmp_path / "tensorboard").exists()


def test_a_logger_and_a_scheduler_can_be_written_out_on_the_command_line(tmp_path):
    words = ["+logger._target_=lightning.pytorch.loggers.CSVLogger", "callbacks=lr_monitor"]
    words += ["+model.training.scheduler._target_=torch.optim.lr_scheduler.ExponentialLR"]
    words += ["+model.training.scheduler.gamma=0.5", "model.training.optimizer.lr=0.01"]
    batdl.train(*WORDS, *words, "trainer.max_epochs=3", out=tmp_path)
    (path,) = tmp_path.glob("logs/repeat0-fold0/**/metrics.csv")
    assert pd.read_csv(path)["lr-Adam"].dropna().tolist() == pytest.approx([0.01, 0.005, 0.0025])
    assert batdl.load_model(tmp_path).training.scheduler.keywords == {"gamma": 0.5}


def test_a_key_that_nothing_reads_is_named(tmp_path, capsys):
    words = ["+repeat=3", "+rate=0.1", "model.training.optimizer.lr=${rate}", "+logger.name=x"]
    assert compose([*words, "+intervals.folds=3"]).unread == [
        *("repeat", "intervals.folds", "logger.name")
    ]
    words = [*small_run("mean"), "+repeat=3", "callbacks=lr_monitor", "trainer.max_epochs=3"]
    assert main(["train", *words, f"hydra.run.dir={tmp_path}"]) == 0
    printed = capsys.readouterr()
    assert "Nothing reads the key repeat, so it has no effect. Did you mean repeats?" in printed.err
    assert "nothing reads callbacks.lr_monitor, trainer.max_epochs" in printed.err
    assert "Device: CPU" in printed.out


def run_offline(logger, folder, monkeypatch, *more, fails=False, **environment):
    """In a process of its own, since these libraries start threads and services."""
    monkeypatch.chdir(folder)
    for name in [name for name in os.environ if name.startswith(("WANDB_", "MLFLOW_"))]:
        monkeypatch.delenv(name)
    for kind in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{kind}_DIR", str(folder / "home"))
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    words = [*WORDS, f"logger={logger}", "repeats=2", "trainer.max_epochs=3", "hydra.run.dir=run"]
    status, error = Forked("train", *words, *more).finish()
    assert status == fails, error


DIVERGING = ["model.training.optimizer.lr=1e30", "hydra.run.dir=failed"]


def wandb_exit_codes(folder):
    """Each record of a log follows a header of seven bytes, and may be split over blocks."""
    from wandb.proto.wandb_internal_pb2 import Record

    codes = []
    for path in folder.glob("wandb/offline-run-*/*.wandb"):
        data, start, whole = path.read_bytes(), 7, b""
        while start < len(data):
            size, kind = struct.unpack_from("<HB", data, start + 4)
            whole, start = whole + data[start + 7 : start + 7 + size], start + 7 + size
            if -start % 32768 < 7:
                start += -start % 32768
            if kind in (1, 4):
                record, whole = Record.FromString(whole), b""
                codes += [record.exit.exit_code] * record.HasField("exit")
    return codes


def installed(package):
    return pytest.mark.skipif(find_spec(package) is None, reason=f"needs the {package} extra")


@installed("wandb")
def test_wandb_gets_an_offline_run_for_each_fit(tmp_path, monkeypatch):
    run_offline("wandb", tmp_path, monkeypatch)
    records = [path.read_bytes() for path in tmp_path.glob("run/wandb/offline-run-*/*.wandb")]
    assert sorted(b"train/loss" in each for each in records) == [False, True, True]
    assert sum(b"final/test/life_mape" in each for each in records) == 1
    assert wandb_exit_codes(tmp_path / "run") == [0, 0, 0]


@installed("wandb")
def test_wandb_is_told_of_a_failed_fit(tmp_path, monkeypatch):
    run_offline("wandb", tmp_path, monkeypatch, *DIVERGING, fails=True)
    assert wandb_exit_codes(tmp_path / "failed") == [1]


@installed("mlflow")
def test_mlflow_gets_a_run_for_each_fit_in_one_database(tmp_path, monkeypatch):
    run_offline("mlflow", tmp_path, monkeypatch)
    (tmp_path / "elsewhere").mkdir()
    uri = {"MLFLOW_TRACKING_URI": f"sqlite:///{tmp_path / 'mlflow.db'}"}
    run_offline("mlflow", tmp_path / "elsewhere", monkeypatch, *DIVERGING, fails=True, **uri)
    query = "SELECT name, status, count(*) FROM runs JOIN metrics USING (run_uuid) "
    query += "WHERE key IN ('train/loss', 'final/test/life_mape') AND status != 'FAILED' "
    query += "GROUP BY name ORDER BY name"
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database:
        assert database.execute(query).fetchall() == [
            ("repeat0-fold0", "FINISHED", 3),
            ("repeat1-fold0", "FINISHED", 3),
            ("summary", "FINISHED", 1),
        ]
        assert database.execute("SELECT count(*) FROM runs WHERE status = 'FAILED'").fetchone()[0]
        chosen = database.execute("SELECT value FROM params WHERE key = 'choice.model'")
        assert chosen.fetchall() == [("mlp",)]
    assert list(tmp_path.rglob("mlflow.db")) == [tmp_path / "mlflow.db"]


def test_their_reporting_is_switched_off_before_they_are_imported(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(tracking, "find_spec", lambda package: package)
    config = compose(["logger=[wandb,mlflow]"]).config
    tracking.Group.of(config, "logger", None)
    assert os.environ["WANDB_ERROR_REPORTING"] == "false" and config.logger.wandb.offline
    assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"
    monkeypatch.setattr(tracking, "find_spec", lambda package: None)
    with pytest.raises(batdl.BatdlError, match=r"batdl\[wandb\]"):
        tracking.Group.of(config, "logger", None)
