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
from batdl.io.datasets.cache import cached, manifest
from batdl.io.datasets.download import GITHUB, Remote, fetch
from batdl.io.datasets.severson import NOMINAL_AH


def load() -> list[Cell]:
    """Capacity, and each charge's current and voltage, over the whole life."""
    return cached("attia_charging-1", _convert)


def _convert(downloads: Path) -> Iterator[Cell]:
    rows = manifest("attia_charging")
    remotes = [
        Remote(GITHUB, row[f"{kind}_path"], row[f"{kind}_sha256"])
        for row in rows
        for kind in ("profiles", "capacity")
    ]
    paths = fetch(remotes, downloads, "attia_charging")
    for row, profiles_path, capacity_path in zip(rows, paths[::2], paths[1::2], strict=True):
        minutes, rate, voltage = np.moveaxis(np.load(profiles_path), -1, 0)
        measured = {
            CAPACITY: np.load(capacity_path).astype(float),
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
