"""Writing a finished run's model, tables, report and TensorBoard summary."""

from __future__ import annotations

import logging
import shutil
from typing import Any

from batdl.atomic import atomic
from batdl.evaluation.results import held_out, summarise
from batdl.models.base import Model, load_model
from batdl.models.input_sets import NOT_THE_PAPERS
from batdl.plots import Table
from batdl.report.accuracy import accuracy_plots, scored
from batdl.report.attention import counted, forecast_alerts
from batdl.report.cells import CellTable, Entry
from batdl.report.csv_files import prediction_columns, write_columns, write_curves
from batdl.report.page import Page, write_page
from batdl.report.tables import SetMetrics, end_of_life, format_metric, metrics_table
from batdl.run.experiment import Experiment
from batdl.run.folder import Run, write_json
from batdl.run.notices import inputs_line, inputs_read
from batdl.run.scoring import Outcome

log = logging.getLogger(__name__)

_MOST_HEADLINE_SETS = 4  # a limit, for the top of the report


def write_outputs(run: Run, experiment: Experiment, outcome: Outcome) -> None:
    """Write everything, and `metrics.json` last, as the mark of a finished run."""
    folder, setup, simulated = run.folder, experiment.setup, run.facts["simulated"]
    with atomic(folder / "model") as scratch:
        shutil.copytree(experiment.model_folder(experiment.fits()[0]), scratch)
    model = load_model(folder / "model")
    metrics, baseline = summarise(outcome.records, model), summarise(outcome.baseline)
    write_columns(prediction_columns(outcome.records), folder / "predictions.csv", simulated)
    write_curves(outcome.records, folder / "curves.csv", simulated)
    write_columns(_fold_columns(experiment), folder / "folds.csv", simulated)
    by_protocol = summarise(outcome.protocol_baseline)
    unit = model.domain.age_unit
    table = metrics_table(setup.choices["model"], metrics, baseline, unit, by_protocol)
    log.info("%s", inputs_line(inputs_read(model, experiment.cells), "ignore=[NAME]"))
    page = _page(run, experiment, outcome, model, metrics, table)
    write_page(page, folder / "report.html")
    if "tensorboard" in setup.config.logger:
        from batdl.report.board import write_summary  # it imports Matplotlib and PyTorch

        summary = folder / "tensorboard" / "summary"
        write_summary(summary, page, setup.config, setup.choices, metrics)
    write_json(folder / "baseline_metrics.json", baseline)
    write_json(folder / "protocol_baseline_metrics.json", by_protocol)
    write_json(folder / "metrics.json", metrics)


def _fold_columns(experiment: Experiment) -> dict[str, list[Any]]:
    """A row for each cell of each fold as it was drawn, and whether the model could use it."""
    usable = set(experiment.cells)
    rows = [
        (repeat, index, name, cell.cell_id, cell.protocol, cell in usable)
        for repeat in range(experiment.setup.config.repeats)
        for index, fold in enumerate(experiment.drawn(repeat))
        for name, cells in fold.sets().items()
        for cell in cells
    ]
    names = ("repeat", "fold", "set", "cell_id", "protocol", "used")
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def _page(
    run: Run,
    experiment: Experiment,
    outcome: Outcome,
    model: Model,
    metrics: SetMetrics,
    table: Table,
) -> Page:
    setup, facts, fits = experiment.setup, run.facts, len(experiment.fits())
    cells = {cell.cell_id: cell for cell in experiment.cells}
    unit = model.domain.age_unit
    shown = held_out(outcome.records)
    sets = list(dict.fromkeys(record.set for record in shown))
    entries = [
        Entry(cells[r.forecast.cell_id], r.truth.fade, r.forecast, r.set, r.truth.seen)
        for r in shown
        if r.repeat == shown[0].repeat
    ]
    left_out = [*experiment.left_out, *outcome.notes]
    return Page(
        title=f"{setup.choices['model']} on {setup.choices['data']}",
        summary=(
            f"{len(cells)} cells, split={setup.choices['split']}, {counted(fits, 'fit')}. Ages are "
            f"in {unit}, and end of life is at {end_of_life(model)}. The page shows the "
            f"{', '.join(sets)} cells."
            + " The table of cells is the first repeat's." * (setup.config.repeats > 1)
            + " The saved model is the first fit's." * (fits > 1)
            + f" {NOT_THE_PAPERS}" * (experiment.input_set == "campaign")
        ),
        simulated=facts["simulated"],
        headlines=_headlines({name: metrics[name] for name in sets[:_MOST_HEADLINE_SETS]}, unit),
        alerts=forecast_alerts(entries, outcome.notes),
        cells=CellTable(entries, model.eol_fraction),
        sections={
            "Accuracy": [table, *accuracy_plots(scored(shown), unit)],
            "The model": model.plots(),
        },
        notes={
            "Cells left out": left_out,
            "Repairs": experiment.repairs,
            "Notes from reading the data": [
                f"{cell.cell_id}: {note}" for cell in experiment.cells for note in cell.notes
            ],
        },
        provenance={
            "Command": " ".join(["batdl train", *setup.overrides]),
            **inputs_read(model, experiment.cells),
            "Trained on": facts.get("device") or "not recorded",
            "Fits vectorised together": "; ".join(map(", ".join, facts["stacks"])) or "none",
            "Data SHA-256": facts["data_sha256"],
            "Packages": ", ".join(f"{name} {v}" for name, v in facts["packages"].items()),
        },
    )


def _headlines(metrics: SetMetrics, unit: str) -> dict[str, str]:
    """The more sets there are, the fewer figures of each."""
    labels = {
        "life_mape": "life MAPE (%)",
        "life_rmse": f"life RMSE ({unit})",
        "forecast_soh_rmse": "SOH RMSE (points)",
        "coverage": "coverage of the 90% interval",
    }
    return {
        f"{name}: {labels[metric]}": format_metric(values, metric)
        for name, values in metrics.items()
        for metric in list(labels)[: _MOST_HEADLINE_SETS // len(metrics)]
        if metric in values
    }
