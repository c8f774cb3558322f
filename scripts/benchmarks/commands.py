"""Whole commands, from the start of their process to its end."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from batdl import write_store
from batdl.cell import CAPACITY, CAPACITY_CURVE
from batdl.simulate.cells import simulate_cell
from benchmarks.row import Row


def sweep_rows(scratch: Path) -> Iterator[Row]:
    study = ["train", "-m", "sweep=tm_seq2seq", "trainer=cpu", "hydra.sweeper.n_trials=24"]
    study += ["hydra.sweeper.sampler=random", "hydra.sweeper.prune=false"]  # the same trials
    one, two = (
        _batdl(*study, f"hydra.sweeper.n_jobs={count}", f"hydra.sweep.dir={scratch}/{count}")
        for count in (1, 2)
    )
    yield Row("A sweep on two workers, speed", "one worker", one / two, 1.6, at_least=True)


def cell_rows(scratch: Path) -> Iterator[Row]:
    seconds = []
    for count in (123, 1230):
        store, run = scratch / f"{count}.h5", scratch / f"run{count}"
        cells = (simulate_cell(index) for index in range(count))
        kept = (CAPACITY, CAPACITY_CURVE)
        write_store((replace(c, channels={n: c[n] for n in kept}) for c in cells), store)
        data = ["data=file", f"data.path={store}", "trainer=cpu", f"hydra.run.dir={run}"]
        seconds.append(
            _batdl("train", "model=tm_seq2seq", *data)
            + _batdl("predict", f"{run}/model", str(store), "--out", f"{run}-forecasts")
        )
    work = "Training tm_seq2seq and predicting on 1,230 cells, time"
    yield Row(work, "123 cells", seconds[1] / seconds[0], 11)


def startup_rows(scratch: Path) -> Iterator[Row]:
    lines = ["cycle,time_s,current_A,voltage_V"]
    for sample in range(600):  # three cycles: 100 samples up from 3 V, then 100 down
        phase = sample % 200
        current, voltage = (1, 3 + phase / 100) if phase < 100 else (-1, 5 - phase / 100)
        lines.append(f"{sample // 200 + 1},{30 * sample},{current},{voltage:.2f}")
    (scratch / "small.csv").write_text("\n".join(lines))
    lightning = min(_seconds("-c", "import lightning") for _ in range(3))
    for name, words in (("--help", []), ("inspect", [str(scratch / "small.csv")])):
        ours = min(_batdl(name, *words) for _ in range(3))
        yield Row(f"batdl {name}, time", "import lightning", ours / lightning, 0.5)


def _batdl(*words: str) -> float:
    return _seconds("-m", "batdl", *words)


def _seconds(*words: str) -> float:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr}")
    return time.perf_counter() - start
