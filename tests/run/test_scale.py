"""Beyond one process: launchers, a shared database and DDP."""

import logging
import os
import shutil
import socket
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from joblib.externals.loky import get_reusable_executor

import batdl
from batdl.cli.main import main
from batdl.console import show_log
from batdl.run import parallel
from batdl.training.context import Hardware
from tests.support import Forked, small_run

RUN = ["-m", *small_run("mean"), "data.n_cells=12"]
STUDY = [*RUN, "sweep=optuna", "early_cycles=int(interval(20,100))", "hydra.sweeper.folds=2"]
LAUNCHERS = {
    "joblib": ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"],
    "submitit": ["hydra/launcher=submitit_local"],
}


@pytest.fixture
def postgres():
    """The URL of a new server on the loopback address."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if found[-1] is None:
        pytest.skip("needs PostgreSQL's server programs")
    programs = Path(found[-1]).parent
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        user = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
        if user:
            shutil.chown(folder, user)

        def call(program, *words):
            command = [programs / program, "-D", f"{folder}/data", *words]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "--auth=trust", "--username=batdl", "--no-sync", "--encoding=UTF8")
        call("pg_ctl", "start", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}")
        try:
            yield f"postgresql+psycopg://batdl@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "-m", "immediate")


def succeed(command):
    status, error = command.finish()
    assert status == 0, error
    return error


def assert_whole_study(url, count):
    trials = optuna.load_study(study_name=None, storage=url).trials
    assert all(trial.state.name in ("COMPLETE", "PRUNED") for trial in trials)
    assert len(trials) == len({tuple(trial.params.values()) for trial in trials}) == count
    return trials


def test_two_workers_share_a_study(tmp_path):
    words = [*STUDY, "hydra.sweeper.n_jobs=2", "hydra.sweeper.n_trials=4"]
    succeed(Forked("train", *words, f"hydra.sweep.dir={tmp_path}"))
    assert_whole_study(f"sqlite:///{tmp_path}/study.db", 4)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_study_and_a_grid_run_on_a_launcher(launcher, tmp_path, request):
    """In one test, so that joblib starts its workers once."""
    if launcher == "joblib":
        request.addfinalizer(lambda: get_reusable_executor(reuse=True).shutdown())
    jobs = ["hydra.sweeper.n_jobs=2"] * (launcher != "joblib")
    study = [*STUDY, *jobs, "hydra.sweeper.n_trials=4", f"hydra.sweep.dir={tmp_path}/study"]
    grid = [*RUN, "seed=1,2", f"hydra.sweep.dir={tmp_path}"]
    for words in (study, grid):
        assert main(["train", *words, *LAUNCHERS[launcher]]) == 0
    assert_whole_study(f"sqlite:///{tmp_path}/study/study.db", 4)
    assert [batdl.Run(tmp_path / job).setup.config.seed for job in "01"] == [1, 2]
    assert all(batdl.Run(tmp_path / job).finished for job in "01")


def test_separate_commands_share_a_study_in_postgresql(postgres, tmp_path):
    command = ["train", *STUDY, "hydra.sweeper.n_trials=16"]
    command += [f"hydra.sweeper.storage='{postgres.replace('+psycopg', '')}'"]
    commands = [Forked(*command, f"hydra.sweep.dir={tmp_path / name}") for name in "ab"]
    assert all(map(succeed, commands))
    trials = assert_whole_study(postgres, 16)
    assert {t.user_attrs["worker"]["pid"] for t in trials} == {
        each.process.pid for each in commands
    }


def test_ddp_on_two_processes_matches_one_and_counts_each_cell_once(tmp_path):
    # 14 training cells share out evenly, and 5 validation cells do not.
    words = [*small_run("seq2seq"), "model.training.epochs=20", "logger=csv"]
    alone = batdl.train(*words, out=tmp_path / "alone")
    succeed(Forked("train", *words, "trainer.devices=2", f"hydra.run.dir={tmp_path}/ddp"))
    shared = batdl.Run(tmp_path / "ddp")
    assert [each["n_cells"] for each in shared.metrics.values()] == [14, 5, 5]
    assert shared.facts["device"] == "2 × CPU"
    lives = [run.predictions.predicted_life for run in (shared, alone)]
    np.testing.assert_allclose(*lives, rtol=1e-3)
    logs = "csv/repeat0-fold0/version_0/metrics.csv"
    logged = [pd.read_csv(run.folder / logs) for run in (shared, alone)]
    for column in ("val/life_mape", "train/loss"):
        np.testing.assert_allclose(*(each[column] for each in logged), rtol=1e-3)


def test_a_spawned_worker_logs_to_the_terminal(monkeypatch, capfd):
    monkeypatch.setattr(parallel, "_may_fork", lambda: False)
    logger = logging.getLogger("batdl")
    for name in ("handlers", "level", "propagate"):
        monkeypatch.setattr(logger, name, getattr(logger, name))
    show_log()
    parallel.run_all([partial(logger.info, "Trial of %s")] * 2, 2, Hardware("cpu"), "Study")
    assert capfd.readouterr().err.count("Trial of") == 2
