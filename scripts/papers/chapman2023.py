"""Chapman 2023, Tables II and III with his settings, and our lighter ones on shorter windows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from batdl import Run
from batdl.plots import Table
from papers.published import CAPTION, SETS, beside, columns, run_if_possible
from papers.runner import Runner

Runs = Mapping[str, tuple[Sequence[str], Sequence[float]]]
"""By name: a run's overrides, and the paper's figures in the order of `columns(METRICS)`."""

METRICS = ("life_rmse", "life_mape")
TABLE_II: Runs = {
    "variance": (("model=variance",), (103, 138, 196, 14, 13, 11)),
    "elastic_net": (("model=elastic_net",), (76, 86, 173, 10, 10, 9)),
    "elastic_net_full": (("model=elastic_net", "model.features=full"), (51, 100, 214, 6, 8, 11)),
    "svr": (("model=svr",), (79, 79, 172, 10, 10, 9)),
    "svr_full": (("model=svr", "model.features=full"), (54, 115, 200, 7, 9, 11)),
    "mlp": (("model=mlp",), (67, 105, 159, 8, 8, 8)),
    "mlp_full": (("model=mlp", "model.inputs.features=full"), (39, 138, 176, 4, 8, 10)),
}
TABLE_III: Runs = {
    "lstm": (("model=lstm", "repeats=2"), (35, 101, 193, 1, 11, 14)),
    "cnn": (("model=cnn", "repeats=3"), (16, 83, 141, 1, 6, 8)),
}
LIGHTER: Runs = {
    f"{model}_{cycles}": ((f"model={model}", f"early_cycles={cycles}", "~experiment/settings"), ())
    for model in ("variance", "elastic_net", "svr", "mlp", "lstm", "cnn")
    for cycles in (100, 60, 40)
}
TABLES = {
    "Table II: summary features": (
        TABLE_II,
        f"{CAPTION} The variance and elastic net figures are Severson's. The settings are those "
        "that Chapman gives for the discharge features.",
    ),
    "Table III: the curves of 100 cycles": (
        TABLE_III,
        f"{CAPTION} The paper's 60- and 40-cycle networks see all 100 cycles, and are left out.",
    ),
    "not in the paper: batdl's default settings, by the number of cycles read": (LIGHTER, ""),
}


def tables(runner: Runner) -> Iterator[Table]:
    ranges = []
    for title, (runs, caption) in TABLES.items():
        rows = []
        for name, (words, theirs) in runs.items():
            run = run_if_possible(runner, name, "experiment=chapman2023", *words)
            ours, note = ({}, run) if isinstance(run, str) else (run.metrics, "")
            rows.append([name, *beside(ours, METRICS, theirs), note])
            if theirs and isinstance(run, Run):
                ranges.append([name, *_ranges(run, theirs)])
        yield Table(f"Chapman 2023, {title}", ["model", *columns(METRICS), "note"], rows, caption)
    caption = "Our best and worst seed (the paper's single run)."
    yield Table("Chapman 2023: over the seeds", ["model", *columns(METRICS)], ranges, caption)


def _ranges(run: Run, theirs: Sequence[float]) -> list[str]:
    cells = run.predictions.dropna(subset="cycle_life")
    error, fits = cells.predicted_life - cells.cycle_life, [cells["set"], cells["repeat"]]
    rmse = (error**2).groupby(fits).mean() ** 0.5
    mape = (100 * error.abs() / cells.cycle_life).groupby(fits).mean()
    ours = [
        f"{scores[name].min():.{digits}f} to {scores[name].max():.{digits}f}"
        if name in scores
        else "not run"
        for scores, digits in ((rmse, 0), (mape, 1))
        for name in SETS
    ]
    return [f"{a} ({b:g})" for a, b in zip(ours, theirs, strict=True)]
