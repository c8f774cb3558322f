"""Chapman 2023, Tables II and III, and where our errors differ from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from batdl import Run
from batdl.plots import Table
from papers.published import CAPTION, SETS, beside, columns, run_if_possible
from papers.runner import Runner

METRICS = ("life_rmse", "life_mape")
TABLE_II = {
    "variance": (("model=variance",), (103, 138, 196, 14, 13, 11)),
    "elastic_net": (("model=elastic_net",), (76, 86, 173, 10, 10, 9)),
    "elastic_net_full": (("model=elastic_net", "model.features=full"), (51, 100, 214, 6, 8, 11)),
    "svr": (("model=svr",), (79, 79, 172, 10, 10, 9)),
    "svr_full": (("model=svr", "model.features=full"), (54, 115, 200, 7, 9, 11)),
    "mlp": (("model=mlp",), (67, 105, 159, 8, 8, 8)),
    "mlp_full": (("model=mlp", "model.inputs.features=full"), (39, 138, 176, 4, 8, 10)),
}
TABLE_III = {
    f"{model}_{cycles}": ((f"model={model}", f"early_cycles={cycles}"), theirs)
    for model, cycles, theirs in [
        ("lstm", 100, (35, 101, 193, 1, 11, 14)),
        ("lstm", 60, (38, 316, 220, 2, 18, 17)),
        ("lstm", 40, (49, 127, 218, 3, 12, 17)),
        ("cnn", 100, (16, 83, 141, 1, 6, 8)),
        ("cnn", 60, (14, 184, 203, 1, 8, 12)),
        ("cnn", 40, (11, 80, 206, 1, 6, 11)),
    ]
}
SHORTER_WINDOWS = {
    f"{model}_{cycles}": ((f"model={model}", f"early_cycles={cycles}"), ())
    for model in ("variance", "elastic_net", "svr", "mlp")
    for cycles in (60, 40)
}
TABLES: dict[str, Mapping[str, tuple[Sequence[str], Sequence[float]]]] = {
    "Table II: summary features": TABLE_II,
    "Table III: curves, by the number of cycles read": TABLE_III,
    "not in the paper: summary features of fewer cycles": SHORTER_WINDOWS,
}
_MARGIN = 1.15


def tables(runner: Runner) -> Iterator[Table]:
    gaps: list[list[str]] = []
    for title, paper in TABLES.items():
        rows = []
        for name, (words, theirs) in paper.items():
            run = run_if_possible(runner, name, "experiment=chapman2023", *words)
            ours, note = ({}, run) if isinstance(run, str) else (run.metrics, "")
            rows.append([name, *beside(ours, METRICS, theirs), note])
            if isinstance(run, Run):
                gaps += _gaps(name, run, dict(zip(SETS[1:], theirs[1:], strict=False)))
        yield Table(f"Chapman 2023, {title}", ["model", *columns(METRICS), "note"], rows, CAPTION)
    yield Table(
        "Chapman 2023: where our RMSE is over 15% above the paper's",
        ["model", "set", "paper", "ours", "seeds", "without the worst two", "bias", "without bias"],
        gaps,
        "RMSE in cycles: the paper's single run; our mean; our best and worst seed; without the "
        "two cells with the greatest errors; and with the set's mean error in log life removed.",
    )


def _gaps(name: str, run: Run, theirs: Mapping[str, float]) -> Iterator[list[str]]:
    """Tells apart the luck of a seed, a few hard cells, and a shift of the whole set."""
    for part, cells in run.predictions.dropna(subset="cycle_life").groupby("set"):
        predicted, observed = (
            cells.pivot(index="cell_id", columns="repeat", values=column)
            for column in ("predicted_life", "cycle_life")
        )
        errors = predicted - observed
        rmse, paper = _rmse(errors), theirs.get(str(part), np.inf)
        if rmse.mean() <= _MARGIN * paper:
            continue
        worst = (errors**2).mean(axis=1).nlargest(2).index
        bias = np.exp((predicted / observed).map(np.log).mean())
        yield [
            name,
            str(part),
            f"{paper:g}",
            f"{rmse.mean():.0f}",
            f"{rmse.min():.0f} to {rmse.max():.0f}",
            f"{_rmse(errors.drop(worst)).mean():.0f} ({', '.join(worst)})",
            f"{bias.mean() - 1:+.0%}",
            f"{_rmse(predicted / bias - observed).mean():.0f}",
        ]


def _rmse(errors: pd.DataFrame) -> pd.Series[float]:
    """For each seed."""
    return (errors**2).mean() ** 0.5
