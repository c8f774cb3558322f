"""The 225 NMC cells of Li et al. (Cell Reports Physical Science 5, 101891, 2024).

The curve features are known from the fourth check-up, between day 16 and day 25.3. The depth of
discharge is the measured one. In the authors' split, `secondary` holds the shallower cycling.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from batdl.cell import CAPACITY, Cell, Channel
from batdl.io.datasets.cache import cached, fetch_listed

NOMINAL_AH = 0.25  # the paper's value
_SETS = {"training": "train", "test_in": "primary", "test_out": "secondary"}
_CONDITIONS = {
    "Chg C-rate": "charge_rate_C",
    "Dchg C-rate": "discharge_rate_C",
    "DoD": "depth_of_discharge",
}
_FEATURES_KNOWN_AT = 3  # the row of the fourth check-up, whose curve the features need


def load() -> list[Cell]:
    """Weekly check-ups, by age in days, and the authors' curve features. Downloads on first use."""
    return cached("isu-1", _convert)


def _convert(downloads: Path) -> Iterator[Cell]:
    files = fetch_listed("isu", downloads)
    tables = {name.stem: pd.read_csv(path) for name, path in files.items()}
    published = {cell: role for name, role in _SETS.items() for cell in tables[name]["Cell"]}
    check_ups = tables["NMC_data"].groupby("cellID")
    columns = list(tables["feature_all"])
    features = columns[columns.index("Q_initial") + 1 :]
    for row in tables["feature_all"].to_dict("records"):
        record = check_ups.get_group(row["Cell"])
        day = record["t"].to_numpy()
        channels = {
            CAPACITY: Channel(day, record["qdis"].to_numpy() * row["Q_initial"]),
            "throughput_Ah": Channel(day, record["Ah_throughput"].to_numpy()),
        }
        for name in features:
            channels[str(name)] = Channel(day[[_FEATURES_KNOWN_AT]], np.array([row[name]]))
        yield Cell(
            cell_id=row["Cell"],
            nominal_Ah=NOMINAL_AH,
            channels=channels,
            protocol=row["Group"],
            cycle_life=7 * row["Lifetime"],
            published_set=published[row["Cell"]],
            conditions={ours: row[theirs] for theirs, ours in _CONDITIONS.items()},
            age_unit="days",
        )
