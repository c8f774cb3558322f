"""The 123 LFP cells of Severson et al. (Nature Energy 4, 383, 2019), from two public extracts."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.io.datasets.cache import cached, manifest
from batdl.io.datasets.download import GITHUB, Remote, fetch

NOMINAL_AH = 1.1
VOLTAGE_V = np.linspace(3.5, 2.0, 1000)
_CURVE_CYCLES = np.arange(2, 101)


def load() -> list[Cell]:
    """Capacity over the whole life, and Q(V) of cycles 2 to 100. Downloads on first use."""
    return cached("severson-1", _convert)


def _convert(downloads: Path) -> Iterator[Cell]:
    rows = manifest("severson")
    remotes = [
        Remote(GITHUB, row[f"{kind}_path"], row[f"{kind}_sha256"])
        for row in rows
        for kind in ("curves", "capacity")
    ]
    paths = fetch(remotes, downloads, "severson")
    for row, curves_path, capacity_path in zip(rows, paths[::2], paths[1::2], strict=True):
        curves = np.loadtxt(curves_path, delimiter=",", dtype=np.float32).T
        cycle, capacity = np.loadtxt(capacity_path, delimiter=",", usecols=(0, 1)).T
        yield Cell(
            cell_id=row["cell_id"],
            nominal_Ah=NOMINAL_AH,
            channels={
                CAPACITY: Channel(cycle, capacity),
                CAPACITY_CURVE: Channel(_CURVE_CYCLES, curves, VOLTAGE_V),
            },
            protocol=row["protocol"],
            batch=row["batch"],
            cycle_life=float(row["cycle_life"]),
            published_set=row["split"],
        )
