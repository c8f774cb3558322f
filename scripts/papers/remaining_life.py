"""`model=remaining_life` at several ages, and on each campaign while it was still in progress."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

import batdl
from batdl import Cell
from batdl.evaluation.metrics import Truth, average, score
from batdl.models.remaining_life import RemainingLife
from batdl.plots import Table
from batdl.preprocess.labels import observed_fade
from batdl.report.tables import format_metric
from batdl.training.context import Context
from papers.runner import Runner

CAMPAIGNS = {  # the ages, and end of life
    "severson": ((100, 200, 400, 600), 0.8),
    "hust": ((400, 800, 1200), 0.8),
    "tju": ((100, 200, 300), 0.8),
    "isu": ((25, 45, 70), 0.8),
    "stroebl": ((150, 300, 500), 0.95),
}
METRICS = ("n_cells", "life_mape", "forecast_soh_rmse", "coverage", "interval_width")
_SEEDS = 3
_DEAD = (0.3, 0.1)


def tables(runner: Runner) -> Iterator[Table]:
    rows = []
    for name, (ages, fraction) in CAMPAIGNS.items():
        words = f"data={name}", f"ages={list(ages)}", f"eol_fraction={fraction}"
        run = runner(name, "model=remaining_life", "split=protocol_cv", f"repeats={_SEEDS}", *words)
        for part, metrics in run.metrics.items():
            baseline = format_metric(run.protocol_baseline_metrics[part], "life_mape")
            rows.append([name, part, *(format_metric(metrics, m) for m in METRICS), baseline])
    columns = ["data", "set", *METRICS, "the median's MAPE"]
    yield Table("At each age, among the cells alive then, in folds by protocol", columns, rows)

    rows = [
        [name, f"{share:.0%}", *_in_progress(batdl.load_data(name), fraction, share)]
        for share in _DEAD
        for name, (_, fraction) in CAMPAIGNS.items()
    ]
    caption = "Every record is cut at one age, and the model learns from that alone."
    yield Table("A campaign in progress", ["data", "dead", "cut at", *METRICS], rows, caption)


def _in_progress(cells: Sequence[Cell], fraction: float, share: float) -> list[str]:
    fades = {cell: observed_fade(cell, fraction) for cell in cells}
    cut = float(np.quantile([fade.life for fade in fades.values() if fade.life], share))
    lives = {cell: fade.life or np.inf for cell, fade in fades.items()}
    now = {
        cell: replace(cell.until(cut), cycle_life=cell.cycle_life if lives[cell] <= cut else None)
        for cell in cells
    }
    running = [cell for cell in cells if cut < lives[cell] < np.inf]
    scores = []
    for seed in range(_SEEDS):
        model = RemainingLife(eol_fraction=fraction)
        model.fit(list(now.values()), context=Context(seed=seed))
        forecasts = model.predict([now[cell] for cell in running])
        scores.append(score(forecasts, [Truth(fades[cell], seen=cut) for cell in running]))
    return [f"{cut:.0f}", *(format_metric(average(scores), name) for name in METRICS)]
