"""`model=remaining_life` at several ages, and on each campaign while it was still in progress."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

import batdl
from batdl import Cell
from batdl.evaluation.metrics import Truth, average, score
from batdl.evaluation.splits import protocol_cv
from batdl.models.remaining_life import RemainingLife
from batdl.plots import Table
from batdl.preprocess.labels import observed_fade
from batdl.report.tables import format_metric
from batdl.training.context import Context
from papers.benchmark import INTERVAL, interval
from papers.perturbations import paused, scaled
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
            scores = [format_metric(metrics, m) for m in METRICS]
            rows.append([name, part, interval(run, part), *scores, baseline])
    columns = ["data", "set", INTERVAL, *METRICS, "the median's MAPE"]
    yield Table("At each age, among the cells alive then, in folds by protocol", columns, rows)

    words = "data=severson", "split=batch_out", "ages=[100,400]"
    by_age = runner("batch_out", "model=remaining_life", *words).metrics.items()
    rows = [[part, *(format_metric(metrics, m) for m in METRICS)] for part, metrics in by_age]
    yield Table("A batch of `severson` that the model has not seen", ["set", *METRICS], rows)

    rows = [
        [name, f"{share:.0%}", *_in_progress(batdl.load_data(name), fraction, share)]
        for share in _DEAD
        for name, (_, fraction) in CAMPAIGNS.items()
    ]
    caption = "Every record is cut at one age, and the model learns from that alone."
    yield Table("A campaign in progress", ["data", "dead", "cut at", *METRICS], rows, caption)
    yield _steadiness(batdl.load_data("severson"))


def _steadiness(cells: Sequence[Cell]) -> Table:
    fold, rows = protocol_cv(cells, 0)[0], []
    model = RemainingLife().fit(fold.train)
    for age in (100, 400):
        alive = [cell for cell in fold.tests["test"] if (cell.cycle_life or 0) > age + 1]
        records = [
            [cell.until(age) for cell in alive],
            [cell.until(age + 1) for cell in alive],
            [paused(cell, age - 3).until(age) for cell in alive],
            [scaled(cell.until(age), lambda n, a=age: 1 - 0.007 * (n == a)) for cell in alive],  # type: ignore[misc]
        ]
        before, *after = (np.array([f.life for f in model.predict(each)]) for each in records)
        moves = 100 * np.abs(np.array(after) / before - 1)
        rows.append([str(age), *(f"{each.mean():.1f} ({each.max():.1f})" for each in moves)])
    columns = ["age", "one more cycle", "a pause three cycles ago", "the last reading 0.7% low"]
    caption = "The mean (and the greatest) change of life in %, on one fold of `severson`."
    return Table("What moves a forecast", columns, rows, caption)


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
