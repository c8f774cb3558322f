"""The recommended model: beside the records, beside the papers' models, and under stress."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

import batdl
from batdl import Cell, Run
from batdl.plots import Table
from batdl.report.tables import format_metric
from papers import stress
from papers.runner import Runner

RUNS = {
    "paper": ("split=paper",),
    "protocol_cv": (),
    "protocol_cv_50": ("early_cycles=50",),
    "protocol_cv_20": ("early_cycles=20",),
    "batch_out": ("split=batch_out",),
}
ROWS = (  # run, set, and the best figures known as RMSE / MAPE
    ("paper", "primary", "63 / 6 (BatLiNet); 72 (Attia's CNN, on Q(V) alone)"),
    ("paper", "secondary", "141 / 8 (Chapman's CNN); 162 / 11 (BatLiNet)"),
    ("protocol_cv", "test", ""),
    ("protocol_cv_50", "test", ""),
    ("protocol_cv_20", "test", ""),
    ("batch_out", "test", ""),
)
METRICS = (
    "life_rmse", "life_mape", "forecast_soh_rmse", "knee_mape",
    "coverage", "interval_width", "band_coverage", "out_of_domain_share",
)  # fmt: skip
RIVALS = (
    "mean", "variance", "elastic_net", "svr", "mlp", "lstm", "cnn", "gru_autoencoder", "power_law",
    "power_law_sequential", "cnn_1d", "cnn_bilstm", "se_cnn_lstm", "seq2seq", "tm_seq2seq",
)  # fmt: skip
STRESSED = ("elastic_net", "tm_seq2seq")


def tables(runner: Runner) -> Iterator[Table]:
    cells = batdl.load_data("severson")
    runs = {name: runner(name, "experiment=ensemble", *words) for name, words in RUNS.items()}
    yield _headline(runs)
    yield _unseen(runs, cells)

    def once(model: str, split: str = "protocol_cv") -> Run:
        words = "experiment=ensemble", f"model={model}", f"split={split}", "repeats=1"
        return runner(f"{model}_{split}", *words)

    rivals = {name: once(name) for name in ("ensemble", *RIVALS)}
    yield _rivals(rivals)
    yield stress.perturbed({name: rivals[name] for name in ("ensemble", *STRESSED)}, cells)
    held_out = {"ensemble": runs["batch_out"], "elastic_net": once("elastic_net", "batch_out")}
    yield stress.unlabelled(runs["batch_out"], cells)
    yield stress.adapted(held_out, cells)
    capacity_only = "experiment=ensemble", "model.curves=false", "repeats=1"
    yield stress.later_batch(
        runner("capacity_only", *capacity_only, "split=all"),
        runner("capacity_only_cv", *capacity_only),
        runner("capacity_only_attia", *capacity_only, "data=attia_charging"),
    )
    yield stress.censored(cells)
    yield stress.beyond_end_of_life(rivals["ensemble"], cells)


def _headline(runs: Mapping[str, Run]) -> Table:
    rows = [
        [f"{run}, {part}", *(format_metric(runs[run].metrics[part], m) for m in METRICS), record]
        for run, part, record in ROWS
    ]
    caption = "Mean ± standard deviation over the seeds; records are life RMSE / MAPE."
    return Table("The ensemble on the Severson cells", ["run", *METRICS, "record"], rows, caption)


def _unseen(runs: Mapping[str, Run], cells: list[Cell]) -> Table:
    """Every second primary and secondary cell was kept out of all design choices."""
    unseen = [
        cell.cell_id
        for part in ("primary", "secondary")
        for cell in [cell for cell in cells if cell.published_set == part][1::2]
    ]
    rows = []
    for run, part, _ in ROWS:
        table = runs[run].predictions.query(f"set == '{part}'")
        error = 100 * np.abs(table.predicted_life / table.cycle_life - 1)
        locked = table.cell_id.isin(unseen)
        rows.append(
            [f"{run}, {part}", *(f"{error[rows].mean():.1f}" for rows in (~locked, locked))]
        )
    columns = ["run", "cells used in design", f"the {len(unseen)} cells kept out of it"]
    return Table("Life MAPE on the cells that the design saw, and on the rest", columns, rows)


def _rivals(runs: Mapping[str, Run]) -> Table:
    names = ("forecast_soh_rmse", "life_mape", "life_rmse")
    ranked = sorted(runs, key=lambda model: runs[model].metrics["test"]["forecast_soh_rmse"])
    rows = [[m, *(format_metric(runs[m].metrics["test"], name) for name in names)] for m in ranked]
    return Table("Every model under protocol_cv, one seed", ["model", *names], rows)
