"""The 130 NCA, NCM and blended cells of Zhu et al. (Nature Communications 13, 2261, 2022)."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from batdl.cell import CAPACITY, Cell, Channel
from batdl.io.datasets.cache import cached, fetch_listed

_KINDS = (("NCA", 3.5), ("NCM", 3.5), ("NCM+NCA", 2.5))  # of each workbook: cathode, nominal Ah


def load() -> list[Cell]:
    """Capacity and the rest voltage after each charge. Downloads on first use."""
    return cached("tju-1", _convert)


def _convert(downloads: Path) -> Iterator[Cell]:
    workbooks = fetch_listed("tju", downloads).values()
    for (cathode, nominal_Ah), path in zip(_KINDS, workbooks, strict=True):
        table = pd.read_excel(path, engine="calamine").rename(columns={"rate": "C_rate"})
        if "D_rate" not in table:
            table["D_rate"] = 1.0
        for number, (_, rows) in enumerate(table.groupby(table["cycle"].diff().lt(0).cumsum()), 1):
            heat, charge, discharge = rows[["Tem", "C_rate", "D_rate"]].iloc[0]
            measured = {CAPACITY: rows["Capacity"].to_numpy() / 1000} | _rest(rows["Voltages"])
            cycle = rows["cycle"].to_numpy()
            yield Cell(
                cell_id=f"{cathode}-{number:02d}",
                nominal_Ah=nominal_Ah,
                channels={name: Channel(cycle, values) for name, values in measured.items()},
                protocol=f"{cathode} {heat:g}°C {charge:g}C/{discharge:g}C",
                batch=cathode,
                conditions={
                    "cathode": cathode,
                    "temperature_C": heat,
                    "charge_rate_C": charge,
                    "discharge_rate_C": discharge,
                },
            )


def _rest(readings: pd.Series[str]) -> dict[str, np.ndarray]:
    """Statistics of the voltage as it relaxes, as in the paper."""
    volts = np.array([text.strip("[]").split() for text in readings], dtype=float)
    away = volts - volts.mean(axis=1, keepdims=True)
    return {
        "rest_max_V": volts.max(axis=1),
        "rest_min_V": volts.min(axis=1),
        "rest_std_V": volts.std(axis=1),
        "rest_skewness": np.mean(away**3, axis=1) / volts.std(axis=1) ** 3,
    }
