"""`batdl import` on generated exports: its time against pandas, and how time and memory scale."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from batdl.io.workers import usable_cores
from benchmarks.process import Cost, cost_of
from benchmarks.row import Row

_SIZE = 150 * 10**6
_ROWS_PER_CYCLE = 2000
_WORKBOOKS = 24
_PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1])"

Layout = Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]]


def rows(scratch: Path) -> Iterator[Row]:
    """Whole processes, start-up included, by processor time; the best of three each."""
    for name, layout in (("Arbin", _arbin), ("plain", _plain)):
        export = _write(scratch / "export.csv", _SIZE, layout)
        ours = min(_import(export, scratch).cpu_s for _ in range(3))
        theirs = min(cost_of("-c", _PANDAS, str(export)).cpu_s for _ in range(3))
        export.unlink()
        yield Row(f"import a 150 MB {name} export", "pandas.read_csv", ours / theirs, 2)
    table = _write_campaign(scratch / "capacity.csv")
    ours = min(_import(table, scratch).cpu_s for _ in range(3))
    theirs = min(cost_of("-c", _PANDAS, str(table)).cpu_s for _ in range(3))
    yield Row(
        "import one table of 2,000 cells of 1,000 cycles", "pandas.read_csv", ours / theirs, 4
    )
    yield _workbooks_row(scratch)


def _workbooks_row(scratch: Path) -> Row:
    """By the clock, the best of three each, taken in turn because a machine's speed drifts.

    A workbook takes about as long as a real one from an Arbin cycler. The target allows for
    start-up and for the work that one process must do.
    """
    table = pd.DataFrame(_arbin(_samples(0, 8, np.random.default_rng(0))))
    (folder := scratch / "workbooks").mkdir()
    table.to_excel(folder / "cell0.xlsx", index=False)
    for index in range(1, _WORKBOOKS):
        (folder / f"cell{index}.xlsx").hardlink_to(folder / "cell0.xlsx")
    cores, seconds = min(usable_cores(), 4), []
    for workers in (1, cores) * 3:
        os.environ["BATDL_WORKERS"], start = str(workers), perf_counter()
        _import(folder, scratch)
        seconds.append(perf_counter() - start)
    del os.environ["BATDL_WORKERS"]
    work = f"import {_WORKBOOKS} workbooks on {cores} cores"
    return Row(work, "one core", min(seconds[1::2]) / min(seconds[::2]), round(0.2 + 1 / cores, 2))


def scaling_rows(scratch: Path) -> Iterator[Row]:
    """Ten times the size, in the layout with the most rows per byte; and ten times the files."""
    costs = []
    for size in (_SIZE, 10 * _SIZE):
        export = _write(scratch / "export.csv", size, _plain)
        costs.append(_import(export, scratch))
        export.unlink()
    small, large = costs
    yield Row("import a 1.5 GB export", "one of 150 MB", large.cpu_s / small.cpu_s, 10)
    yield Row("peak memory, importing 1.5 GB", "", large.peak_GB, 2, unit=" GB")

    export = _write(scratch / "export.csv", _SIZE // 150, _plain)
    peaks = []
    for count in (50, 500):  # by 50, the store's caches have reached their full size
        folder = scratch / f"{count}-exports"
        folder.mkdir()
        for index in range(count):
            (folder / f"cell{index}.csv").hardlink_to(export)
        peaks.append(_import(folder, scratch).peak_GB)
    yield Row("peak memory, importing 500 files", "50 files", peaks[1] / peaks[0], 1.1)


def _import(source: Path, scratch: Path) -> Cost:
    store = scratch / "imported.h5"
    cost = cost_of("-m", "batdl", "import", str(source), "--nominal-ah=1.1", f"--out={store}")
    store.unlink()
    return cost


def _write_campaign(path: Path, cells: int = 2000, cycles: int = 1000) -> Path:
    """A long table of simulated capacities."""
    rng = np.random.default_rng(0)
    cycle = np.tile(np.arange(1, cycles + 1), cells)
    fade = 0.2 * (cycle / rng.uniform(600, 1500, cells).repeat(cycles)) ** 2
    table = {
        "cell_id": np.array([f"cell{index}" for index in range(cells)]).repeat(cycles),
        "cycle": cycle,
        "discharge_capacity_Ah": (1.1 * (1 - fade) + rng.normal(0, 1e-3, len(cycle))).round(5),
    }
    pyarrow.csv.write_csv(pa.table(table), path)
    return path


def _write(path: Path, size: int, layout: Layout) -> Path:
    """Simulated cycles of charge, rest and discharge, until the file has this many bytes."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        first = 0
        while file.tell() < size:
            table = pa.table(layout(_samples(first, 5, rng)))
            if not first:
                file.write(",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
            first += 5
    return path


def _samples(first: int, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    row = np.arange(first * _ROWS_PER_CYCLE, (first + count) * _ROWS_PER_CYCLE)
    cycle, phase = np.divmod(row / _ROWS_PER_CYCLE, 1)
    sign = np.select([phase < 0.45, phase < 0.55], [1, 0], -1)
    charged, spent = (np.clip((phase - start) / 0.45, 0, 1) for start in (0, 0.55))
    level = charged - spent
    noise = rng.normal(size=(3, len(row)))
    return {
        "row": row,
        "cycle": cycle.astype(int) + 1,
        "time_s": (4.0 * row + 0.01 * noise[0].clip(0)).round(3),
        "current_A": (sign * (1.1 + 2e-4 * noise[0])).round(4),
        "voltage_V": (
            3.1 + 0.4 * level - np.exp(-30 * level) + 0.05 * sign + 2e-4 * noise[1]
        ).round(4),
        "temperature_C": (30 + spent + 0.05 * noise[2]).round(2),
        "charged": 1.1 * charged,
        "spent": 1.1 * spent,
    }


def _plain(samples: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {n: samples[n] for n in ("cycle", "time_s", "current_A", "voltage_V", "temperature_C")}


def _arbin(samples: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    time, charged, spent = samples["time_s"], samples["charged"], samples["spent"]
    return {
        "Data_Point": samples["row"],
        "Test_Time": time,
        "DateTime": 1_500_000_000 + time.astype(int),
        "Step_Time": (time % 3600).round(3),
        "Step_Index": 2 - np.sign(samples["current_A"]).astype(int),
        "Cycle_Index": samples["cycle"],
        "Current": samples["current_A"],
        "Voltage": samples["voltage_V"],
        "Charge_Capacity": charged.round(7),
        "Discharge_Capacity": spent.round(7),
        "Charge_Energy": (3.4 * charged).round(7),
        "Discharge_Energy": (3.2 * spent).round(7),
        "dV/dt": np.gradient(samples["voltage_V"]).round(7),
        "Internal_Resistance": np.full(len(time), 0.0170976),
        "Temperature": samples["temperature_C"],
    }
