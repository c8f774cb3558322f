"""Every model on every campaign under `experiment=benchmark`: the table of `batdl compare`."""

from __future__ import annotations

from collections.abc import Iterator

from batdl import Run
from batdl.plots import Table
from batdl.run.benchmark.scores import scores_of
from batdl.run.benchmark.standings import standings
from batdl.run.benchmark.tables import benchmark_table, with_interval
from papers.runner import Runner

CAMPAIGNS = ("severson", "hust", "tju", "isu", "stroebl")
MODELS = (
    "mean", "protocol_median", "tm_seq2seq", "seq2seq", "cnn_1d", "cnn_bilstm", "se_cnn_lstm",
    "gru_autoencoder", "power_law", "ensemble", "campaign_transformer", "remaining_life",
)  # fmt: skip
INTERVAL = "life_mape [95% interval]"
"""The heading of a column of `interval`s."""


def tables(runner: Runner) -> Iterator[Table]:
    runs = [
        runner(f"{data}/{model}", "experiment=benchmark", f"model={model}", f"data={data}")
        for data in CAMPAIGNS
        for model in MODELS
    ]
    yield benchmark_table(standings(runs))


def interval(run: Run, part: str) -> str:
    """A set's life MAPE, with its interval by a bootstrap over the test cells' protocols."""
    return with_interval(scores_of(run)[part].estimate())
