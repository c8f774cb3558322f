"""Write the Severson cells out as time series, and compare forecasts from those and the store.

python scripts/round_trip.py RUN/model [RUN/model ...] [--interval SECONDS]
"""

from __future__ import annotations

import argparse
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.io.datasets import severson
from batdl.io.store import write_store

_DISCHARGE_C, _TAIL_C = 4, 0.5


def write_time_series(cell: Cell, path: Path, interval_s: float = 2.0) -> None:
    """A plain table as a cycler would log it: a charge, a rest, the discharge and its tail.

    A sample falls every `interval_s` of the discharge, and at each change of 10 mV. The recorded
    capacity includes a constant-voltage tail that the curve leaves out: the tail makes it up.
    """
    curves, parts, clock = cell[CAPACITY_CURVE], [], 0.0
    grid, amps = np.asarray(curves.voltage_V), _DISCHARGE_C * cell.nominal_Ah
    ramp = np.linspace(0, 1, 10)
    for cycle, curve in zip(curves.cycle, curves.values.astype(float), strict=True):
        capacity = float(cell[CAPACITY].at(cycle))
        # The curves start a little below zero, and a few run backwards or past the capacity.
        passed = np.maximum.accumulate((curve - max(curve[0], 0)).clip(0, capacity))
        seconds = 3600 * passed / amps + 1e-5 * np.arange(len(grid))
        every = round(0.01 / (grid[0] - grid[1]))
        logged = np.unique(
            np.r_[np.arange(0, seconds[-1], interval_s), seconds[::every], seconds[-1]]
        )
        tail_A = _TAIL_C * cell.nominal_Ah
        tail_s = 3600 * max(capacity - seconds[-1] * amps / 3600, 0) / tail_A
        for time, current, voltage in (
            (ramp * 3600, capacity, grid[-1] + (0.6 + 0.45 * ramp) * np.ptp(grid)),
            (ramp * 60, 0.0, grid[0] + 0.02),
            (logged, -amps, np.interp(logged, seconds, grid)),
            (ramp * tail_s, -tail_A, grid[-1]),
        ):
            parts.append(np.broadcast_arrays(float(cycle), clock + time, current, voltage))
            clock += time[-1] + 1e-3
    columns = np.concatenate(parts, axis=1).round(5)
    path.parent.mkdir(parents=True, exist_ok=True)
    names = ["cycle", "time_s", "current_A", "voltage_V"]
    pyarrow.csv.write_csv(pa.table(list(columns), names=names), path)


def _lives(model: str, source: Path, out: Path) -> dict[str, float]:
    words = ["predict", model, str(source), "--out", str(out), "--overwrite"]
    subprocess.run([sys.executable, "-m", "batdl", *words], check=True, capture_output=True)
    with (out / "predictions.csv").open(encoding="utf-8-sig") as file:
        return {row["cell_id"]: float(row["predicted_life"]) for row in csv.DictReader(file)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", help="models trained on data=severson")
    parser.add_argument("--interval", type=float, default=2.0, help="seconds between samples")
    args = parser.parse_args()
    cells = [cell.until(100) for cell in severson.load()]
    with tempfile.TemporaryDirectory() as folder:
        store, exports, out = (Path(folder, name) for name in ("cells.h5", "exports", "out"))
        write_store(cells, store)
        for cell in cells:
            write_time_series(cell, exports / f"{cell.cell_id}.csv", args.interval)
        for model in args.models:
            stored, read = _lives(model, store, out), _lives(model, exports, out)
            errors = {name: abs(read[name] / life - 1) for name, life in stored.items()}
            worst = max(errors, key=errors.__getitem__)
            print(
                f"{model}: {sum(e <= 0.02 for e in errors.values())} of {len(errors)} cells within "
                f"2%; median {np.median(list(errors.values())):.2%}, worst {errors[worst]:.2%} "
                f"({worst})"
            )


if __name__ == "__main__":
    main()
