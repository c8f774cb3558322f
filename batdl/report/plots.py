"""Matplotlib figures: of forecasts against observations, and of a model's own exhibits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batdl.evaluation.results import Record
from batdl.plots import Bars, Exhibit, Heatmap, Lines, Table

_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "legend.frameon": False,
    "text.parse_math": False,  # a cell's name may hold a dollar sign
}
_MOST_CURVES = 12


@dataclass(frozen=True)
class Plot:
    """A finished picture."""

    title: str
    png: bytes
    caption: str = ""
    wide: bool = False


def forecast_figures(records: Sequence[Record], early_cycles: int | None) -> list[Plot]:
    """The plots that these records allow."""
    finished = [record for record in records if record.truth.fade.life is not None]
    with matplotlib.rc_context(_STYLE):
        plots = [_parity(finished), _errors(finished)] if len(finished) > 1 else []
        plots.append(_curves([r for r in records if r.repeat == records[0].repeat], early_cycles))
        if len(finished) > 1 and all(record.forecast.life_low is not None for record in finished):
            plots.append(_calibration(finished))
    return plots


def draw(exhibit: Exhibit) -> Plot | Table:
    """Draw an exhibit; a table stays a table."""
    if isinstance(exhibit, Table):
        return exhibit
    with matplotlib.rc_context(_STYLE):
        match exhibit:
            case Lines():
                figure, axes = _figure(exhibit.x_label, exhibit.y_label)
                for name, (x, y) in exhibit.series.items():
                    axes.plot(x, y, label=name, marker="o" * (len(x) <= 30) or None, markersize=3)
                if len(exhibit.series) > 1:
                    axes.legend()
            case Bars():
                figure, axes = _figure(exhibit.x_label, "", max(3, 0.2 * len(exhibit.values)))
                axes.barh(list(exhibit.values), list(exhibit.values.values()))
                axes.invert_yaxis()
            case Heatmap():
                figure, axes = _figure("", "", max(3.8, 0.16 * len(exhibit.rows) + 1))
                reach = float(np.nanmax(np.abs(exhibit.values)))
                image = axes.imshow(
                    exhibit.values, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto"
                )
                axes.set_xticks(range(len(exhibit.columns)), exhibit.columns, rotation=90, size=7)
                axes.set_yticks(range(len(exhibit.rows)), exhibit.rows, size=7)
                figure.colorbar(image)
        return _plot(exhibit.title, figure, exhibit.caption)


def _figure(x_label: str, y_label: str, height: float = 3.8) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(5, height))
    return figure, figure.add_subplot(xlabel=x_label, ylabel=y_label)


def _plot(title: str, figure: Figure, caption: str = "", wide: bool = False) -> Plot:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return Plot(title, buffer.getvalue(), caption, wide)


def _lives(records: Sequence[Record]) -> np.ndarray:
    """(2, records): observed and predicted."""
    return np.array([(r.truth.fade.life, r.forecast.life) for r in records], dtype=float).T


def _parity(records: Sequence[Record]) -> Plot:
    figure, axes = _figure("Observed life (cycles)", "Predicted life (cycles)")
    span = np.array([0.9 * _lives(records).min(), 1.05 * _lives(records).max()])
    axes.fill_between(span, 0.9 * span, 1.1 * span, color="0.92", label="within 10%")
    axes.plot(span, span, color="0.5", linewidth=0.8)
    for name in dict.fromkeys(record.set for record in records):
        observed, predicted = _lives([record for record in records if record.set == name])
        axes.scatter(observed, predicted, s=16, alpha=0.7, label=name)
    if flagged := [record for record in records if record.forecast.out_of_domain]:
        observed, predicted = _lives(flagged)
        axes.scatter(observed, predicted, s=50, color="none", edgecolor="C3", label="out of domain")
    axes.legend(loc="upper left")
    return _plot("Predicted against observed life", figure)


def _errors(records: Sequence[Record]) -> Plot:
    observed, predicted = _lives(records)
    figure, axes = _figure("Error in life (% of observed)", "Forecasts")
    axes.hist(100 * (predicted / observed - 1), bins=min(25, len(records)), rwidth=0.9)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return _plot("Error distribution", figure)


def _calibration(records: Sequence[Record]) -> Plot:
    ranked = sorted(records, key=lambda record: record.forecast.life)
    observed, predicted = _lives(ranked)
    low, high = np.array([(r.forecast.life_low, r.forecast.life_high) for r in ranked], float).T
    inside, rank = (low <= observed) & (observed <= high), np.arange(len(ranked))
    figure, axes = _figure(
        "Forecasts, from the shortest life to the longest", "Observed / predicted life"
    )
    axes.vlines(
        rank, low / predicted, high / predicted, color="C0", alpha=0.35, label="90% interval"
    )
    for keep, colour, label in ((inside, "C0", "inside"), (~inside, "C3", "outside")):
        axes.scatter(rank[keep], (observed / predicted)[keep], s=10, color=colour, label=label)
    figure.legend(ncols=3, loc="outside upper center")
    caption = f"{inside.mean():.0%} of the observed lives lie inside their 90% interval."
    return _plot("Calibration", figure, caption)


def _curves(records: Sequence[Record], early_cycles: int | None) -> Plot:
    def badness(record: Record) -> float:
        life = record.truth.fade.life
        return math.inf if life is None else abs(record.forecast.life / life - 1)

    ranked = sorted(records, key=badness)
    picks = np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_CURVES)).round().astype(int)
    columns = min(len(picks), 4)
    rows = math.ceil(len(picks) / columns)
    figure = Figure(figsize=(10, 2.2 * rows + 0.8 if columns > 2 else 4))
    for place, pick in enumerate(picks, start=1):
        _curve(figure.add_subplot(rows, columns, place), ranked[pick], early_cycles)
    figure.supxlabel("Cycle", size=9)
    figure.supylabel("Discharge capacity (Ah)", size=9)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), ncols=6, loc="outside upper center")
    caption = (
        f"{len(picks)} of {len(ranked)} cells, evenly from the best forecast to the worst where "
        "the life is known. curves.csv has them all."
    )
    return _plot(
        "Forecast and measured capacity", figure, caption * (len(picks) < len(ranked)), True
    )


def _curve(axes: Axes, record: Record, early_cycles: int | None) -> None:
    forecast, fade = record.forecast, record.truth.fade
    if early_cycles:
        axes.axvspan(0, early_cycles, color="0.92", label="cycles the model read")
    axes.plot(fade.cycle, fade.capacity_Ah, color="0.2", linewidth=1.2, label="measured")
    axes.plot(forecast.cycle, forecast.capacity_Ah, color="C0", label="forecast")
    if forecast.capacity_low_Ah is not None and forecast.capacity_high_Ah is not None:
        band = forecast.capacity_low_Ah, forecast.capacity_high_Ah
        axes.fill_between(forecast.cycle, *band, color="C0", alpha=0.2, lw=0, label="90% band")
    if forecast.knee_cycle is not None:
        knee = forecast.knee_cycle
        axes.plot(knee, forecast.capacity_at(knee), "o", color="C1", markersize=4, label="knee")
    axes.axhline(fade.threshold_Ah, color="C3", linestyle=":", linewidth=1, label="end of life")
    top = max(forecast.capacity_Ah.max(), fade.capacity_Ah.max(initial=0))
    margin = max(top - fade.threshold_Ah, 0.01 * top)
    axes.set_ylim(fade.threshold_Ah - 0.25 * margin, top + 0.08 * margin)
    last = max(forecast.life_high or 0, 1.1 * forecast.life, fade.cycle.max(initial=0))
    axes.set_xlim(0, 1.03 * last)
    name = forecast.cell_id if len(forecast.cell_id) <= 32 else f"…{forecast.cell_id[-31:]}"
    axes.set_title(name, size=9)
