"""The 77 LFP cells of Ma et al. (Energy & Environmental Science 15, 2022), one a protocol.

The extract dropped up to 4.4% of the cycles, so row numbers lag the true cycles. The lives are the
true ones, and the published split is BatteryML's.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from batdl.cell import CAPACITY, Cell, Channel
from batdl.io.datasets.cache import cached, fetch_manifest

NOMINAL_AH = 1.1  # the paper's value
_RATES = ("discharge_1_C", "discharge_2_C", "discharge_3_C")


def load() -> list[Cell]:
    """Capacity and 16 features of the end of each charge. Downloads on first use."""
    return cached("hust-1", _convert)


def _convert(downloads: Path) -> Iterator[Cell]:
    for row in fetch_manifest("hust", downloads):
        table = pd.read_csv(row["file"], dtype=float)
        cycle = np.arange(1, len(table) + 1)  # the extract has no cycle numbers
        channels = {}
        for name in table:
            values = table[name].to_numpy()
            key = CAPACITY if name == "capacity" else str(name).replace(" ", "_")
            channels[key] = Channel(cycle, values).rows(np.isfinite(values))
        yield Cell(
            cell_id=row["cell_id"],
            nominal_Ah=NOMINAL_AH,
            channels=channels,
            protocol="-".join(f"{row[name]}C" for name in _RATES),
            cycle_life=float(row["cycle_life"]),
            published_set=row["split"],
            conditions={name: float(row[name]) for name in _RATES},
        )
