"""Plots of forecasts against the lives that the cells went on to have."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from batdl.plots import Histogram, Plot, Points, Scatter

if TYPE_CHECKING:
    from batdl.evaluation.results import Record


class Scored(NamedTuple):
    """A forecast life beside the observed one. `series` is the legend entry that it goes under."""

    cell_id: str
    series: str
    observed: float
    life: float
    low: float | None
    high: float | None


def scored(records: Sequence[Record]) -> list[Scored]:
    """The records of finished cells, by set; those with a warning are a series of their own."""
    rows = []
    for record in records:
        forecast, observed = record.forecast, record.truth.fade.life
        if observed is not None:
            series = "with a warning" if forecast.out_of_domain else record.set
            lives = forecast.life, forecast.life_low, forecast.life_high
            rows.append(Scored(forecast.cell_id, series, observed, *lives))
    return rows


def accuracy_plots(rows: Sequence[Scored], unit: str, order: Sequence[str] = ()) -> list[Plot]:
    """The plots that these forecasts allow. The series that `order` names come first."""
    if len(rows) < 2:
        return []
    names = dict.fromkeys([*order, *(row.series for row in rows)])
    rows = sorted(rows, key=lambda row: row.life)
    observed, life, low, high = np.array([row[2:] for row in rows], dtype=float).T
    cells, series = np.array([row[:2] for row in rows], dtype=object).T
    sets = {name: series == name for name in names if name in series}
    errors = 100 * (life / observed - 1)
    plots: list[Plot] = [
        Scatter(
            "Predicted against observed life",
            f"Observed life ({unit})",
            f"Predicted life ({unit})",
            {name: Points(observed[k], life[k], list(cells[k])) for name, k in sets.items()},
            "The grey band is 10% either way.",
            parity=True,
        ),
        Histogram("Error distribution", "Error in life (% of observed)", "Forecasts", errors),
    ]
    if np.isnan(low).any():
        return plots
    inside, rank = (low <= observed) & (observed <= high), np.arange(len(rows)) + 1
    sides = {
        name: Points(
            rank[k], (observed / life)[k], list(cells[k]), (low / life)[k], (high / life)[k]
        )
        for name, k in (("inside the 90% interval", inside), ("outside", ~inside))
    }
    labels = "Forecasts, from the shortest life to the longest", "Observed / predicted life"
    caption = f"{inside.mean():.0%} of the observed lives lie inside their 90% interval."
    return [*plots, Scatter("Calibration", *labels, sides, caption)]
