"""What the ensemble tells the report: its members, its drivers and its calibration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.models.ensemble.combination import Combination
from batdl.plots import Bars, Lines, Plot, Table
from batdl.uncertainty.batch_shift import BATCH_ERROR
from batdl.uncertainty.calibration import LEVEL

MOST_CELLS = 200  # a limit on time: so many training cells show what drives the forecasts
_FEW_CELLS = 20  # a limit: with fewer finished cells, the interval is called rough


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
    names: Sequence[str],
    combination: Combination,
    record: Record,
    drivers: Sequence[Mapping[str, float]],
) -> list[Plot]:
    importance = {
        group: 100 * float(np.mean([abs(each[group]) for each in drivers])) for group in drivers[0]
    }
    return [
        _facts(record),
        _members(names, combination, record),
        Bars(
            "What drives the forecasts",
            "Mean effect on life (%)",
            dict(sorted(importance.items(), key=lambda item: -item[1])),
            "Shapley values over the training cells, against a cell with median features.",
        ),
        _widths(combination, record),
    ]


def _facts(record: Record) -> Table:
    cells = f"{record.finished} that reached end of life"
    if record.censored:
        cells += f", and {record.censored} censored ones, labelled by the pretrained network"
    interval = f"cross-conformal, from the errors on {len(record.log_life)} held-out cells"
    if record.finished < _FEW_CELLS:
        interval += "; with so few, it is rough"
    rows = [
        ["discharge curves", "read" if record.curves else "not read"],
        ["training cells", cells],
        [f"{LEVEL:.0%} interval", interval],
        ["a new batch", f"the interval allows for a shared error of {BATCH_ERROR:.0%} (1 σ)"],
        ["curve below end of life", "extrapolated in a straight line"],
    ]
    return Table("This fit", ["", ""], rows)


def _members(names: Sequence[str], combination: Combination, record: Record) -> Table:
    def mape(log_life: np.ndarray) -> str:
        return f"{100 * np.abs(np.expm1(log_life - record.log_life)).mean():.1f}"

    inside, outside = combination.weights
    rows = [
        [name, f"{inside[index]:.2f}", f"{outside[index]:.2f}", mape(record.by_member[:, index])]
        for index, name in enumerate(names)
    ]
    rows.append(["together", "", "", mape(combination.log_life(record.by_member, record.novelty))])
    columns = ["member", "weight", "out of domain", "MAPE out of fold (%)"]
    return Table("Members", columns, rows, "From cross-validation inside the training cells.")


def _widths(combination: Combination, record: Record) -> Lines:
    half = combination.half_width(record.by_member, record.novelty)
    error = np.abs(combination.log_life(record.by_member, record.novelty) - record.log_life)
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
