"""The 132 cycled NCA cells of Stroebl et al. (Scientific Data 11, 1020, 2024)."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.io.datasets.cache import cached, fetch_listed

NOMINAL_AH = 4.9  # the paper's value
VOLTAGE_V = np.linspace(4.0, 2.5, 200)
_CONDITIONS = {
    "amb_temp_tp": "temperature_C",
    "soc_max_tp": "max_state_of_charge",
    "dod_tp": "depth_of_discharge",
    "c_ch_tp": "charge_rate_C",
    "c_dch_tp": "discharge_rate_C",
}


def load() -> list[Cell]:
    """Capacity and Q(V) at check-ups, by equivalent full cycles. Downloads on first use."""
    return cached("stroebl-1", _convert)


def _convert(downloads: Path) -> Iterator[Cell]:
    files = fetch_listed("stroebl", downloads)
    meta = pd.read_csv(next(path for name, path in files.items() if "meta" in name.stem))
    tests = {(f"Stage_{row['stage']}", row["serial"]): row for row in meta.to_dict("records")}
    for name, path in files.items():
        if name.parent.name != "Trajectory_Ah_throughput":
            continue
        stage = name.parents[1]
        test = tests[stage.name, name.stem]
        throughput_Ah, capacity_Ah, _ = pd.read_csv(path).to_numpy().T
        curves = pd.read_csv(files[stage / "Interpolated_QV_curve" / name.name]).to_numpy()
        age = throughput_Ah / (2 * NOMINAL_AH)
        heat, top, depth, charge, discharge = (test[column] for column in _CONDITIONS)
        yield Cell(
            cell_id=f"S{test['stage']}_{name.stem}",
            nominal_Ah=NOMINAL_AH,
            channels={
                CAPACITY: Channel(age, capacity_Ah),
                CAPACITY_CURVE: Channel(age, -curves[::-1].T.astype(np.float32), VOLTAGE_V),
            },
            protocol=f"{heat:g}°C {top - depth:.0%}-{top:.0%} {charge:g}C/{discharge:g}C",
            batch=f"stage {test['stage']} {test['lab']}",
            conditions={ours: test[theirs] for theirs, ours in _CONDITIONS.items()},
            age_unit="EFC",
        )
