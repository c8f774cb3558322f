import errno
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import batdl
from batdl import BatdlError
from tests.support import Forked, small_run

WORDS = [*small_run(), "data.n_cells=10", "model.training.epochs=40", "repeats=4"]
WORDS += ["trainer.checkpoint_every_s=0"]
RESULTS = ("metrics.json", "predictions.csv", "curves.csv", "model/arrays.safetensors")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return batdl.train(*WORDS, "workers=1", out=tmp_path_factory.mktemp("unbroken")).folder


def assert_same_results(first, second):
    for name in RESULTS:
        assert (first / name).read_bytes() == (second / name).read_bytes(), name


@pytest.mark.parametrize(
    ("stop", "workers", "once_there_is"),
    [
        (signal.SIGINT, 2, "checkpoints/repeat2-fold0/last.ckpt"),
        (signal.SIGTERM, 1, "checkpoints/repeat1-fold0/last.ckpt"),
        (signal.SIGKILL, 2, "checkpoints/repeat2-fold0/last.ckpt"),
        (signal.SIGKILL, 1, "run.json"),
    ],
)
def test_a_stopped_run_resumes_to_the_same_result(stop, workers, once_there_is, unbroken, tmp_path):
    command = Forked("train", *WORDS, f"workers={workers}", f"hydra.run.dir={tmp_path}")
    command.wait_for(tmp_path / once_there_is)
    status, error = command.finish(stop)
    assert status != 0 and "Traceback" not in error
    assert stop == signal.SIGKILL or f"resume={tmp_path}" in error
    assert not (tmp_path / "metrics.json").exists()

    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("fits/*/model/model.json")}
    batdl.train(f"resume={tmp_path}", "workers=1")
    assert_same_results(tmp_path, unbroken)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize("failing", ["arrays.safetensors", "report.html"])
def test_a_full_disk_leaves_nothing_that_looks_whole(failing, tmp_path, monkeypatch):
    def full(write):
        def write_half(path, content, **options):
            if failing not in path.name:
                return write(path, content, **options)
            write(path, content[: len(content) // 2], **options)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        return write_half

    with monkeypatch.context() as patch, pytest.raises(BatdlError, match="No space left"):
        patch.setattr(Path, "write_bytes", full(Path.write_bytes))
        patch.setattr(Path, "write_text", full(Path.write_text))
        batdl.train(*small_run("mean"), out=tmp_path)
    assert not [*tmp_path.rglob(f"*{failing}*"), *tmp_path.rglob("metrics.json")]
    assert batdl.train(f"resume={tmp_path}").finished


def test_a_store_that_does_not_fit_on_the_disk_is_absent(tmp_path):
    code = "import batdl; from batdl.catalog import simulate_cells as cells"
    code += "; batdl.write_store(cells(3), 'cells.h5')"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
    )
    assert done.returncode == 1 and "Cannot write cells.h5" in done.stderr
    assert not list(tmp_path.iterdir())


def test_resuming_refuses_other_settings_and_other_data(demo, tmp_path):
    store, run = tmp_path / "cells.h5", tmp_path / "run"
    batdl.write_store(demo[:10], store)
    batdl.train("model=mean", "data=file", f"data.path={store}", "logger=none", out=run)
    (run / "metrics.json").unlink()
    with pytest.raises(BatdlError, match="other settings for seed"):
        batdl.train(f"resume={run}", "seed=5")
    with pytest.raises(BatdlError, match=r"other settings for trainer\.max_epochs"):
        batdl.train(f"resume={run}", "+trainer.max_epochs=5")
    batdl.write_store(demo[:11], store, overwrite=True)
    with pytest.raises(BatdlError, match="data has changed"):
        batdl.train(f"resume={run}")
