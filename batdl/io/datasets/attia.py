"""Thirty LFP cells of Attia et al. (Nature 578, 397, 2020), from a public extract of their charges.

The extract has no cycle numbers, so its rows are numbered from 1. It dropped about one cycle in
80 and runs a little past end of life: a row's number lags the true cycle by 9 to 15 at the end.
`cycle_life` is the published life, which counts true cycles.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from batdl.cell import CAPACITY, PROFILE_CURRENT, PROFILE_TIME, PROFILE_VOLTAGE, Cell, Channel
from batdl.io.datasets.cache import cached, fetch_manifest
from batdl.io.datasets.severson import NOMINAL_AH


def load() -> list[Cell]:
    """Capacity, and each charge's current and voltage, over the whole life."""
    return cached("attia_charging-1", _convert)


def _convert(downloads: Path) -> Iterator[Cell]:
    for row in fetch_manifest("attia_charging", downloads):
        minutes, rate, voltage = np.moveaxis(np.load(row["profiles_file"]), -1, 0)
        measured = {
            CAPACITY: np.load(row["capacity_file"]).astype(float),
            PROFILE_TIME: 60 * minutes,
            PROFILE_CURRENT: NOMINAL_AH * rate,
            PROFILE_VOLTAGE: voltage,
        }
        cycle = np.arange(1, len(minutes) + 1)
        yield Cell(
            cell_id=row["cell_id"],
            nominal_Ah=NOMINAL_AH,
            channels={name: Channel(cycle, values) for name, values in measured.items()},
            protocol=row["protocol"],
            batch="4",
            cycle_life=float(row["cycle_life"]),
        )
