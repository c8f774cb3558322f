"""Yao et al. 2022, Table 1 and its benchmark."""

from __future__ import annotations

from collections.abc import Iterator

from batdl.features.series import SERIES
from batdl.plots import Table
from papers.published import CAPTION, beside, run_if_possible
from papers.runner import Runner

METRICS = ("life_rmse", "life_mape")
HEADS = {"elastic_net": (187.99, 10.14), "gaussian_process": (188.4, 10.5), "svr": (213.31, 13.89)}
CHANNELS = {"two_channels": (), "five_channels": (f"model.channels=[{','.join(SERIES)}]",)}
RUNS = {
    f"{head}_{name}": ((f"model/head={head}", *words), theirs)
    for name, words in CHANNELS.items()
    for head, theirs in HEADS.items()
} | {"discharge_model": (("model=elastic_net",), (209.53, 14.17))}


def tables(runner: Runner) -> Iterator[Table]:
    rows = []
    for name, (words, theirs) in RUNS.items():
        run = run_if_possible(runner, name, "experiment=yao2022", *words)
        ours, note = ({}, run) if isinstance(run, str) else (run.metrics, "")
        rows.append([name, *beside(ours, METRICS, theirs, ["test"]), note])
    caption = f"{CAPTION} Each seed has its own split. The paper has five channels and one split."
    yield Table("Yao 2022, Table 1: test cells", ["model", *METRICS, "note"], rows, caption)
