"""Writing a finished run's model, tables, report and TensorBoard summary."""

from __future__ import annotations

import shutil

from batdl.atomic import atomic
from batdl.evaluation.results import held_out, summarise
from batdl.models.base import load_model
from batdl.report.board import write_summary
from batdl.report.csv_files import write_curves, write_predictions
from batdl.report.page import Page, write_page
from batdl.report.plots import draw, forecast_figures
from batdl.report.tables import forecast_table, metrics_table
from batdl.run.experiment import Experiment, Outcome
from batdl.run.folder import Run, write_json


def write_outputs(run: Run, experiment: Experiment, outcome: Outcome) -> None:
    """Write everything, and `metrics.json` last, as the mark of a finished run."""
    folder, setup, facts, fits = run.folder, experiment.setup, run.facts, experiment.fits()
    with atomic(folder / "model") as scratch:
        shutil.copytree(experiment.model_folder(fits[0]), scratch)
    model = load_model(folder / "model")
    metrics, baseline = summarise(outcome.records, model), summarise(outcome.baseline)
    write_predictions(outcome.records, folder / "predictions.csv", facts["simulated"])
    write_curves(outcome.records, folder / "curves.csv", facts["simulated"])

    shown = held_out(outcome.records)
    figures = forecast_figures(shown, model.early_cycles if model.early_life else None)
    own = [draw(exhibit) for exhibit in model.exhibits()]
    choices = setup.choices
    page = Page(
        title=f"{choices['model']} on {choices['data']}",
        summary=(
            f"{len(experiment.cells)} cells, split={choices['split']}, {len(fits)} "
            f"fit{'s' * (len(fits) > 1)}, end of life at {model.eol_fraction:.0%} of nominal. "
            f"The plots show the {' and '.join(dict.fromkeys(r.set for r in shown))} cells."
            + " The saved model is the first fit's."
            * (len(fits) > 1)
        ),
        simulated=facts["simulated"],
        sections={
            "Accuracy": [metrics_table(choices["model"], metrics, baseline)],
            "Forecasts": [*figures, forecast_table([r for r in shown if r.repeat == 0])],
            "The model": own,
        },
        notes={
            "Cells left out": [*experiment.left_out, *outcome.notes],
            "Repairs": experiment.repairs,
            "Notes from reading the data": [
                f"{cell.cell_id}: {note}" for cell in experiment.cells for note in cell.notes
            ],
        },
        provenance={
            "Command": " ".join(["batdl train", *setup.overrides]),
            "Data SHA-256": facts["data_sha256"],
            "Packages": ", ".join(f"{name} {v}" for name, v in facts["packages"].items()),
        },
    )
    write_page(page, folder / "report.html")
    write_summary(folder / "tensorboard" / "summary", page, setup.config, choices, metrics)
    write_json(folder / "baseline_metrics.json", baseline)
    write_json(folder / "metrics.json", metrics)
