"""The ensemble's cost at ten times as many cells."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import batdl
from batdl.cell import CAPACITY, CAPACITY_CURVE
from batdl.simulate.cells import simulate_cell
from batdl.training.context import Context, Hardware
from benchmarks.row import Row


def rows(scratch: Path) -> Iterator[Row]:
    _, few, many = (cpu_seconds(count) for count in (12, 123, 1230))  # the first warms up
    work = f"Training ensemble and predicting on 1,230 simulated cells, CPU time ({many:.0f} s)"
    yield Row(work, f"123 cells ({few:.1f} s)", many / few, 11)


def cpu_seconds(count: int) -> float:
    cells = [simulate_cell(index).until(None, (CAPACITY, CAPACITY_CURVE)) for index in range(count)]
    model, start = batdl.create_model("ensemble"), time.process_time()
    model.fit(cells, context=Context(hardware=Hardware(accelerator="cpu"))).predict(cells)
    return time.process_time() - start
