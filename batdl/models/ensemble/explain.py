"""What the ensemble tells the report: its members, its calibration and its own metrics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.curves.knee import knee_cycle
from batdl.forecast import Forecast
from batdl.models.ensemble.stacking import Stack
from batdl.plots import Bars, Lines, Plot, Table
from batdl.preprocess.labels import Fade
from batdl.uncertainty.calibration import LEVEL

MOST_CELLS = 200
_FEW_CELLS = 20


@dataclass(frozen=True, eq=False)
class Record:
    """How the fit went: what each member said of each cell while that cell was held out."""

    by_member: np.ndarray
    log_life: np.ndarray
    novelty: np.ndarray
    finished: int
    censored: int
    curves: bool


def plots(
    names: Sequence[str], stack: Stack, record: Record, drivers: Mapping[str, np.ndarray]
) -> list[Plot]:
    importance = {topic: 100 * float(np.abs(values).mean()) for topic, values in drivers.items()}
    return [
        _facts(stack, record),
        _members(names, stack, record),
        Bars(
            "What drives the forecasts",
            "Mean effect on life (%)",
            dict(sorted(importance.items(), key=lambda item: -item[1])),
            "Shapley values over the training cells, against a cell with median features.",
        ),
        _widths(stack, record),
    ]


def metrics(
    forecasts: Sequence[Forecast], fades: Sequence[Fade], early_cycles: int
) -> dict[str, float]:
    """The share of cells warned of, of later capacities inside the band, and the knee's error."""
    inside, knees = [], []
    for forecast, fade in zip(forecasts, fades, strict=True):
        cycle, capacity = fade.falling((forecast.age or early_cycles) + 1)
        knee_from = early_cycles + 1 if forecast.age is None else 0
        if forecast.capacity_low_Ah is not None and forecast.capacity_high_Ah is not None:
            low, high = (
                np.interp(cycle, forecast.cycle, edge)
                for edge in (forecast.capacity_low_Ah, forecast.capacity_high_Ah)
            )
            inside.append(np.mean((low <= capacity) & (capacity <= high)))
        if forecast.knee_cycle and (observed := knee_cycle(*fade.falling(knee_from))):
            knees.append(100 * abs(forecast.knee_cycle / observed - 1))
    found = {
        "out_of_domain_share": [bool(forecast.out_of_domain) for forecast in forecasts],
        "band_coverage": inside,
        "knee_mape": knees,
    }
    return {name: float(np.mean(values)) for name, values in found.items() if values}


def _facts(stack: Stack, record: Record) -> Table:
    cells = f"{record.finished} that reached end of life"
    if record.censored:
        cells += f", and {record.censored} censored ones as lower bounds"
    interval = f"cross-conformal, from the errors on {len(record.log_life)} held-out cells"
    if record.finished < _FEW_CELLS:
        interval += "; with so few, it is rough"
    rows = [
        ["discharge curves", "read" if record.curves else "not read"],
        ["training cells", cells],
        [f"{LEVEL:.0%} interval", interval],
        ["a new batch", f"the interval allows for a shared error of {stack.shift:.0%} (1 σ)"],
        ["curve below end of life", "extrapolated in a straight line"],
    ]
    return Table("This fit", ["", ""], rows)


def _members(names: Sequence[str], stack: Stack, record: Record) -> Table:
    def mape(log_life: np.ndarray) -> str:
        return f"{100 * np.abs(np.expm1(log_life - record.log_life)).mean():.1f}"

    inside, outside = stack.weights
    rows = [
        [name, f"{inside[index]:.2f}", f"{outside[index]:.2f}", mape(record.by_member[:, index])]
        for index, name in enumerate(names)
    ]
    rows.append(["together", "", "", mape(stack.log_life(record.by_member, record.novelty))])
    columns = ["member", "stacking weight", "out of domain", "MAPE out of fold (%)"]
    return Table("Members", columns, rows, "From cross-validation inside the training cells.")


def _widths(stack: Stack, record: Record) -> Lines:
    half = stack.half_width(record.by_member, record.novelty)
    error = np.abs(stack.log_life(record.by_member, record.novelty) - record.log_life)
    parts = np.array_split(np.argsort(half), max(min(len(half) // 15, 6), 2))
    given = np.array([100 * half[rows].mean() for rows in parts])
    needed = np.array([100 * np.quantile(error[rows], LEVEL) for rows in parts])
    return Lines(
        "Are the wide intervals the ones that need to be?",
        "Half-width given (% of life)",
        f"Half-width that holds {LEVEL:.0%} (% of life)",
        {"held-out training cells": (given, needed), "ideal": (given, given)},
        "Training cells, each while it was held out, in groups of like width.",
    )
