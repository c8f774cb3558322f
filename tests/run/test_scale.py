"""Beyond one process: launchers, a shared database and DDP."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import optuna
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import batdl
from tests.support import small_run

STUDY = ["-m", *small_run(), "sweep=tm_seq2seq", "hydra.sweeper.folds=2"]
LAUNCHERS = {
    "basic": ["hydra.sweeper.n_jobs=2"],
    "joblib": ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"],
    "submitit": ["hydra/launcher=submitit_local", "hydra.sweeper.n_jobs=2"],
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


def assert_whole_study(url, count):
    trials = optuna.load_study(study_name=None, storage=url).trials
    assert all(trial.state.name in ("COMPLETE", "PRUNED") for trial in trials)
    assert len(trials) == len({tuple(trial.params.values()) for trial in trials}) == count
    return trials


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_two_workers_share_a_study(launcher, tmp_path, batdl_process):
    words = [*STUDY, *LAUNCHERS[launcher], "hydra.sweeper.n_trials=4"]
    done = batdl_process("train", *words, f"hydra.sweep.dir={tmp_path}")
    assert done.returncode == 0, done.stderr
    assert_whole_study(f"sqlite:///{tmp_path}/study.db", 4)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_grid_runs_on_a_launcher(launcher, tmp_path, batdl_process):
    words = ["-m", *small_run(), "seed=1,2", f"hydra/launcher={launcher}"]
    done = batdl_process("train", *words, f"hydra.sweep.dir={tmp_path}")
    assert done.returncode == 0, done.stderr
    assert [batdl.Run(tmp_path / job).setup.config.seed for job in "01"] == [1, 2]
    assert all(batdl.Run(tmp_path / job).finished for job in "01")


def test_separate_commands_share_a_study_in_postgresql(postgres, tmp_path):
    command = [sys.executable, "-m", "batdl", "train", *STUDY, "hydra.sweeper.n_trials=16"]
    command += [f"hydra.sweeper.storage='{postgres.replace('+psycopg', '')}'"]
    processes = [subprocess.Popen([*command, f"hydra.sweep.dir={tmp_path / n}"]) for n in "ab"]
    assert [process.wait(timeout=600) for process in processes] == [0, 0]
    trials = assert_whole_study(postgres, 16)
    assert {t.user_attrs["worker"]["pid"] for t in trials} == {each.pid for each in processes}


def test_ddp_on_two_processes_matches_one_and_counts_each_cell_once(tmp_path, batdl_process):
    # 14 training cells share out evenly, and 5 validation cells do not.
    words = [*small_run("seq2seq"), "model.training.epochs=20"]
    alone = batdl.train(*words, out=tmp_path / "alone")
    ddp = ["trainer=ddp", "trainer.accelerator=cpu", f"hydra.run.dir={tmp_path}/ddp"]
    done = batdl_process("train", *words, *ddp)
    assert done.returncode == 0, done.stderr
    shared = batdl.Run(tmp_path / "ddp")
    assert [each["n_cells"] for each in shared.metrics.values()] == [14, 5, 5]
    lives = [run.predictions.predicted_life for run in (shared, alone)]
    np.testing.assert_allclose(*lives, rtol=1e-3)
    logged = [
        EventAccumulator(str(run.folder / "tensorboard/repeat0-fold0")).Reload()
        for run in (shared, alone)
    ]
    np.testing.assert_allclose(
        *([event.value for event in each.Scalars("val/life_mape")] for each in logged), rtol=1e-3
    )
