"""The 123 LFP cells of Severson et al. (Nature Energy 4, 383, 2019), from two public extracts."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.io.datasets.cache import cached, fetch_manifest

NOMINAL_AH = 1.1  # the paper's value
VOLTAGE_V = np.linspace(3.5, 2.0, 1000)
_CURVE_CYCLES = np.arange(2, 101)


def load() -> list[Cell]:
    """Capacity over the whole life, and Q(V) of cycles 2 to 100. Downloads on first use."""
    return cached("severson-1", _convert)


def _convert(downloads: Path) -> Iterator[Cell]:
    for row in fetch_manifest("severson", downloads):
        curves = np.loadtxt(row["curves_file"], delimiter=",", dtype=np.float32).T
        cycle, capacity = np.loadtxt(row["capacity_file"], delimiter=",", usecols=(0, 1)).T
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
