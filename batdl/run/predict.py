"""Applying a saved model to cells, and writing the forecasts to a folder."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.console import print_table
from batdl.errors import BatdlError
from batdl.evaluation.metrics import Truth
from batdl.evaluation.results import Record
from batdl.models.base import Model
from batdl.preprocess.labels import Fade
from batdl.report.csv_files import write_curves, write_predictions
from batdl.report.page import Page, write_page
from batdl.report.plots import forecast_figures
from batdl.report.tables import forecast_table
from batdl.run.training import show_notes

log = logging.getLogger(__name__)

_FILES = ("predictions.csv", "curves.csv", "report.html")


def require_free(out: Path, overwrite: bool) -> None:
    """Refuse a folder whose forecasts would be lost."""
    if (out / "run.json").exists():
        raise BatdlError(f"{out} is a run folder, with results of its own. Choose another --out.")
    if not overwrite and any((out / name).exists() for name in _FILES):
        raise BatdlError(
            f"{out} holds forecasts already. Choose another --out, or add --overwrite."
        )


def predict_to_folder(
    model: Model,
    cells: Iterable[Cell],
    out: Path,
    *,
    unread: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> int:
    """Forecast every cell that fits the model, and say of the others why not.

    Args:
        cells: Taken one at a time; only what the model may see of each is kept.
        unread: The reason for each file that gave no cell. It is read after `cells` is used up.

    Returns:
        The exit status: 1 if any cell or file got no forecast.
    """
    require_free(out, overwrite)
    views, truths, refusals, repairs = [], [], [], []
    simulated = model.domain.simulated
    for cell in cells:
        if reasons := model.check(cell):
            refusals.append(f"No forecast for {cell.cell_id}: {'; '.join(reasons)}.")
            continue
        views.append(model.view(cell))
        truths.append(_truth(model, cell))
        repairs += [f"{cell.cell_id}: {note}" for note in (*cell.notes, *views[-1].notes)]
        simulated |= cell.simulated
    refusals += [f"No forecast for {name}: {why}" for name, why in (unread or {}).items()]
    for refusal in refusals:
        log.warning("%s", refusal)
    if not views:
        raise BatdlError(
            "No cell fits this model. Mend the causes above, or train on cells like these."
        )
    show_notes(repairs, logging.INFO)

    forecasts = model.predict_views(views)
    records = [
        Record("predict", 0, 0, f, truth) for f, truth in zip(forecasts, truths, strict=True)
    ]
    write_predictions(records, out / "predictions.csv", simulated)
    write_curves(records, out / "curves.csv", simulated)
    table = forecast_table(records)
    early_cycles = model.early_cycles if model.early_life else None
    page = Page(
        title=f"Forecasts for {len(records)} cell{'s' * (len(records) > 1)}",
        summary=f"End of life is at {model.eol_fraction:.0%} of nominal capacity."
        + f" The model read the first {early_cycles} cycles." * model.early_life,
        simulated=simulated,
        sections={"Forecasts": [table, *forecast_figures(records, early_cycles)]},
        notes={"Cells left out": refusals, "Repairs and notes": repairs},
    )
    write_page(page, out / "report.html")
    print_table(table)
    if simulated:
        log.warning("The cells, or those that the model was trained on, are simulated.")
    log.info("Report: %s", out / "report.html")
    return int(bool(refusals))


def _truth(model: Model, cell: Cell) -> Truth:
    if CAPACITY in cell:
        return Truth.of(cell, model.early_cycles, model.eol_fraction)
    return Truth(Fade(np.empty(0, int), np.empty(0), model.eol_fraction * cell.nominal_Ah, None))
