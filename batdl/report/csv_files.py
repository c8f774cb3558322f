"""`predictions.csv` and `curves.csv`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from batdl.atomic import atomic
from batdl.evaluation.results import Record, one_per_cell


def as_text(name: str) -> str:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{name}" if name.lstrip(" ").startswith(tuple("=+-@\t\r")) else name


def write_predictions(records: Sequence[Record], path: Path, simulated: bool) -> None:
    """One row for each record. A column that the model never fills is left out."""
    forecasts = [record.forecast for record in records]
    warnings = [forecast.out_of_domain for forecast in forecasts]
    always = {
        "cell_id": [as_text(forecast.cell_id) for forecast in forecasts],
        "set": [record.set for record in records],
        "repeat": [record.repeat for record in records],
        "cycle_life": [record.truth.fade.life for record in records],
        "predicted_life": [forecast.life for forecast in forecasts],
    }
    optional: dict[str, list[Any]] = {
        "life_low": [forecast.life_low for forecast in forecasts],
        "life_high": [forecast.life_high for forecast in forecasts],
        "knee_cycle": [forecast.knee_cycle for forecast in forecasts],
        "out_of_domain": [None if reason is None else bool(reason) for reason in warnings],
        "out_of_domain_reason": warnings,
        "fold": [record.fold for record in records],
    }
    given = {name: rows for name, rows in optional.items() if any(r is not None for r in rows)}
    _write(always | given, path, simulated)


def write_curves(records: Sequence[Record], path: Path, simulated: bool) -> None:
    """One curve for each cell and repeat: under cross-validation, the held-out one."""
    records = one_per_cell(records)
    forecasts = [record.forecast for record in records]
    lengths = [len(forecast.cycle) for forecast in forecasts]
    owner = np.repeat(np.arange(len(records)), lengths)
    columns = {
        "cell_id": pa.array([as_text(forecast.cell_id) for forecast in forecasts]).take(owner),
        "repeat": np.array([record.repeat for record in records])[owner],
        "cycle": np.concatenate([forecast.cycle for forecast in forecasts]),
    }
    for name in ("capacity_Ah", "capacity_low_Ah", "capacity_high_Ah"):
        curves = [getattr(forecast, name) for forecast in forecasts]
        if all(curve is not None for curve in curves):
            columns[name] = np.concatenate(curves).astype(np.float32)
    _write(columns, path, simulated)


def _write(columns: Mapping[str, Any], path: Path, simulated: bool) -> None:
    table = pa.table(dict(columns))
    if simulated:
        table = table.append_column("simulated", pa.repeat(True, len(table)))
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(",".join(table.column_names).encode() + b"\n")
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
