"""Whole commands, from the start of their process to its end."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from batdl import create_model, write_store
from batdl.cell import CAPACITY, CAPACITY_CURVE
from batdl.simulate.cells import simulate_cell, simulate_cells
from benchmarks.process import cost_of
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


def predict_rows(scratch: Path) -> Iterator[Row]:
    cells = simulate_cells(100)
    create_model("ensemble").fit(cells[:90]).save(scratch / "model")
    write_store([cell.until(100) for cell in cells[90:]], scratch / "ten.h5")
    words = [f"{scratch}/model", f"{scratch}/ten.h5", f"--out={scratch}/out", "--overwrite"]
    ours = min(cost_of("-m", "batdl", "predict", *words).cpu_s for _ in range(3))
    work = f"batdl predict, the ensemble on ten cells with its report, CPU time ({ours:.1f} s)"
    yield Row(work, f"import lightning ({_lightning_s():.1f} s)", ours / _lightning_s(), 0.8)


def forecast_rows(scratch: Path) -> Iterator[Row]:
    few, many = (
        cost_of("-m", "batdl", "forecast", *write_campaign(scratch / str(count), count))
        for count in (200, 2000)
    )
    work = f"batdl forecast on 200 cells of 1,000 cycles, CPU time ({few.cpu_s:.1f} s)"
    yield Row(work, f"import lightning ({_lightning_s():.1f} s)", few.cpu_s / _lightning_s(), 2)
    work = "batdl forecast on 2,000 cells"
    yield Row(f"{work}, CPU time ({many.cpu_s:.0f} s)", "200 cells", many.cpu_s / few.cpu_s, 11)
    yield Row(f"{work}, peak memory", "", many.peak_GB, 4, unit=" GB")


def write_campaign(folder: Path, count: int) -> list[str]:
    """Tables of cells of 1,000 cycles, a third of them finished, and the arguments to forecast."""
    rng, cycle = np.random.default_rng(0), np.arange(1, 1001)
    group = np.arange(count) // 4
    heat, rate = rng.choice([25, 35, 45], count)[group], rng.choice([1, 2, 3], count)[group]
    life = 1500 * rate**-0.25 * np.exp((25 - heat) / 70) * rng.lognormal(0, 0.1, count)
    spent = cycle / life[:, None]
    health = 1 - 0.08 * spent**0.6 - 0.12 * spent ** rng.uniform(2, 3.5, (count, 1))
    names = np.array([f"cell{index}" for index in range(count)])
    folder.mkdir()
    rows = {"cell_id": names.repeat(len(cycle)), "cycle": np.tile(cycle, count)}
    capacity = 1.1 * rng.normal(health, 5e-4).ravel().round(5)
    pd.DataFrame(rows | {CAPACITY: capacity}).to_csv(folder / "capacity.csv", index=False)
    facts = {"cell_id": names, "nominal_Ah": 1.1, "protocol": group}
    conditions = {"temperature_C": heat, "charge_rate_C": rate}
    pd.DataFrame(facts | conditions).to_csv(folder / "cells.csv", index=False)
    return [
        f"{folder}/capacity.csv",
        f"--metadata={folder}/cells.csv",
        "--spec=1200",
        f"--out={folder}/out",
    ]


@cache
def _lightning_s() -> float:
    return min(cost_of("-c", "import lightning").cpu_s for _ in range(3))


def _batdl(*words: str) -> float:
    return _seconds("-m", "batdl", *words)


def _seconds(*words: str) -> float:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr}")
    return time.perf_counter() - start
