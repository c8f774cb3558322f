"""Metrics and forecasts as tables, for the terminal and for the page."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from batdl.plots import Table

if TYPE_CHECKING:
    from batdl.evaluation.results import Record

SetMetrics = Mapping[str, Mapping[str, float]]

UNITS = (
    "RMSE and MAE of life and points are in cycles, MAPE in %, SOH errors in % of nominal "
    "capacity; ± is the standard deviation over repeats."
)


def format_metric(metrics: Mapping[str, float], name: str) -> str:
    """A metric with a sensible number of digits, and its spread if it has one."""
    if name not in metrics:
        return ""
    value, spread = metrics[name], metrics.get(f"{name}_std", 0.0)
    digits = 0 if name == "n_cells" else 1 if value >= 5 else 2 if value >= 0.1 else 3
    return f"{value:.{digits}f}" + (f" ± {spread:.{digits}f}" if spread > 1e-9 else "")


def metrics_table(model: str, metrics: SetMetrics, baseline: SetMetrics) -> Table:
    """A row for each metric; a column for each set, and the baseline's beside each held-out one."""
    columns = {}
    for name, values in metrics.items():
        columns[name] = values
        if name not in ("train", "val") or name == list(metrics)[-1]:
            columns[f"mean baseline, {name}"] = baseline[name]
    names = dict.fromkeys(n for each in metrics.values() for n in each if not n.endswith("_std"))
    rows = [[name, *(format_metric(values, name) for values in columns.values())] for name in names]
    return Table(f"{model} beside the mean baseline", ["metric", *columns], rows, UNITS)


def forecast_table(records: Sequence[Record]) -> Table:
    """A row for each record, with the columns that some record fills."""

    def cycles(value: float | None) -> str:
        return "" if value is None else f"{value:.0f}"

    def error(record: Record) -> str:
        life = record.truth.fade.life
        return "" if life is None else f"{record.forecast.life / life - 1:+.1%}"

    def interval(record: Record) -> str:
        low, high = record.forecast.life_low, record.forecast.life_high
        return "" if low is None else f"{cycles(low)} to {cycles(high)}"

    def drivers(record: Record) -> str:
        strongest = sorted(record.forecast.drivers.items(), key=lambda item: -abs(item[1]))
        return ", ".join(f"{name} {math.expm1(change):+.0%}" for name, change in strongest[:3])

    makers: dict[str, Callable[[Record], str]] = {
        "cell": lambda record: record.forecast.cell_id,
        "predicted life": lambda record: cycles(record.forecast.life),
        "90% interval": interval,
        "knee": lambda record: cycles(record.forecast.knee_cycle),
        "observed life": lambda record: cycles(record.truth.fade.life),
        "error": error,
        "warning": lambda record: record.forecast.out_of_domain or "",
        "what drove it": drivers,
    }
    columns = {name: [make(record) for record in records] for name, make in makers.items()}
    filled = {name: column for name, column in columns.items() if any(column)}
    return Table("Each cell, in cycles", list(filled), list(zip(*filled.values(), strict=True)))
