"""What the tables of Liu, Yao and Chapman have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import batdl
from batdl.report.tables import format_metric
from batdl.run.config import build, build_model, compose
from papers.runner import Runner

SETS = ("train", "primary", "secondary")
CAPTION = "Ours, as mean ± standard deviation over the seeds (the paper's)."

SetMetrics = Mapping[str, Mapping[str, float]]


def columns(metrics: Sequence[str], sets: Sequence[str] = SETS) -> list[str]:
    return [f"{metric}, {name}" for metric in metrics for name in sets]


def beside(
    ours: SetMetrics, metrics: Sequence[str], theirs: Sequence[float], sets: Sequence[str] = SETS
) -> list[str]:
    """Our figure for each of `columns`, and the paper's in brackets if it has any."""
    figures = [format_metric(ours.get(name, {}), metric) for metric in metrics for name in sets]
    if not theirs:
        return figures
    return [f"{a or 'not run'} ({b:g})" for a, b in zip(figures, theirs, strict=True)]


def run_if_possible(runner: Runner, name: str, *overrides: str) -> batdl.Run | str:
    """The run, or else which channels the data lacks for it."""
    config = compose([*overrides, *runner.overrides]).config
    cells = build(config.data)
    missing = [need for need in build_model(config).needs if not any(need in c for c in cells)]
    return f"the data lacks {', '.join(missing)}" if missing else runner(name, *overrides)
