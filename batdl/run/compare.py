"""Setting runs side by side."""

from __future__ import annotations

import csv
import io
import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from batdl.errors import BatdlError
from batdl.plots import Table
from batdl.report.tables import format_metric, units
from batdl.run.folder import Run

log = logging.getLogger(__name__)

_SHOWN = (
    "n_cells",
    "life_rmse",
    "life_mae",
    "life_mape",
    "points_mape",
    "forecast_soh_rmse",
    "soh_rmse",
    "coverage",
)
_GROUPS = ("model", "data", "split")


def find_runs(paths: Sequence[Path]) -> tuple[list[Run], bool]:
    """The finished runs in or under these folders, and whether all runs there are finished."""
    runs: list[Run] = []
    for path in paths:
        found = [Run(marker.parent) for marker in sorted(path.rglob("run.json"))]
        if not found:
            raise BatdlError(f"There is no run in {path}. Give a folder that `batdl train` wrote.")
        runs += [run for run in found if run not in runs]
    for run in runs:
        if not run.finished:
            log.warning("%s is not finished. Run `batdl train resume=%s`.", run.folder, run.folder)
    finished = [run for run in runs if run.finished]
    if not finished:
        raise BatdlError("There is no finished run to compare.")
    return finished, len(finished) == len(runs)


def comparison_table(runs: Sequence[Run]) -> Table:
    """A row for each run and held-out set, with the overrides in which the runs differ."""
    shown = [n for n in _SHOWN if any(n in each for run in runs for each in run.metrics.values())]
    common = set.intersection(*(set(run.facts["overrides"]) for run in runs))
    parent = Path(os.path.commonpath([run.folder.absolute().parent for run in runs]))
    rows = []
    for run in runs:
        facts, metrics = run.facts, run.metrics
        model, data, split = (facts["choices"][group] for group in _GROUPS)
        own = [w for w in facts["overrides"] if w not in common and w.split("=")[0] not in _GROUPS]
        data += " (simulated)" * facts["simulated"]
        label = [str(run.folder.absolute().relative_to(parent)), model, data, split, " ".join(own)]
        for name in [n for n in metrics if n not in ("train", "val")] or list(metrics)[-1:]:
            rows.append([*label, name, *(format_metric(metrics[name], n) for n in shown)])
    caption = units(" or ".join(dict.fromkeys(map(_age_unit, runs))))
    if len({(run.facts["data_sha256"], run.facts["choices"]["split"]) for run in runs}) > 1:
        caption += (
            "\nThese runs differ in their data or split, so their scores are not like for like."
        )
    return Table(f"Runs in {parent}", ["run", *_GROUPS, "settings", "set", *shown], rows, caption)


def _age_unit(run: Run) -> str:
    with suppress(OSError), (run.folder / "predictions.csv").open(encoding="utf-8") as file:
        return next(csv.DictReader(file), {}).get("age_unit", "cycles")
    return "cycles"


def comparison_csv(
    runs: Sequence[Run], more: Mapping[tuple[Run, str], Mapping[str, Any]] | None = None
) -> str:
    """A row for each run and set, with its metrics and then `more` columns."""
    rows = [
        {"run": run.folder, **{group: run.facts["choices"][group] for group in _GROUPS}}
        | {"simulated": run.facts["simulated"], "set": name, **metrics}
        | {"age_unit": _age_unit(run)}
        for run in runs
        for name, metrics in run.metrics.items()
    ]
    columns = dict.fromkeys(column for row in rows for column in row)
    for row, key in zip(rows, ((run, name) for run in runs for name in run.metrics), strict=True):
        row |= (more or {}).get(key, {})
        columns |= dict.fromkeys(row)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
