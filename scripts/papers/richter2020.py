"""Richter 2020, table 3.1, and the stateful model that its conclusion proposes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from batdl.plots import Table
from batdl.report.tables import format_metric
from papers.runner import Runner

METRICS = ("soh_mae", "soh_of_max_mae", "life_mape", "life_rmse")
THESIS = {"thesis, best of 72 models": "0.33", "thesis, worst of 72 models": "0.65"}
BASELINES = ("stretched_median_curve", "median_curve")
THESIS_SETTINGS = (
    "model.net.tied_cycles=1",
    "model.net.centred=false",
    "model.stretched_copies=0",
    "model.soh_reference=maximum",
    "model.training.batch_size=64",
    "model.training.epochs=1100",
)
CAPTION = (
    "On test cells, mean ± standard deviation over repeats. soh_mae is in points of nominal "
    "capacity; soh_of_max_mae, the thesis's measure, in percent of each curve's maximum."
)


def tables(runner: Runner) -> Iterator[Table]:
    def rows(group: str, models: tuple[str, ...], *overrides: str) -> list[list[str]]:
        runs = {name: runner(f"{group}-{name}", *overrides, f"model={name}") for name in models}
        return [_row(name, run.metrics["test"]) for name, run in runs.items()]

    def table(title: str, rows: list[list[str]], caption: str) -> Table:
        return Table(title, ["model", *METRICS], rows, f"{CAPTION} {caption}")

    thesis = [[name, "", figure, "", ""] for name, figure in THESIS.items()]
    ours, *baselines = rows(
        "random", ("lstm_encoder_decoder", *BASELINES), "experiment=richter2020"
    )
    plain = runner("random-thesis_settings", "experiment=richter2020", *THESIS_SETTINGS)
    yield table(
        "Richter 2020, table 3.1: the encoder-decoder on attia_charging, random splits",
        [ours, _row("  with the thesis's settings", plain.metrics["test"]), *baselines, *thesis],
        "The thesis scores the validation share of 174 cells. The encoder-decoder and the "
        "stretched curve are told the cell's life by the length of its record.",
    )

    unseen = "split=protocol_cv", "repeats=3"
    yield table(
        "Estimating SOH from measured charges on attia_charging, unseen protocols",
        rows("estimate", ("stateful_lstm", *BASELINES), "data=attia_charging", *unseen),
        "The estimator reads every charge up to the cycle that it scores.",
    )
    models = "stateful_lstm_forecast", "mean", "median_curve"
    for data in ("severson", "attia_charging"):
        yield table(
            f"Forecasting from the planned profile alone on {data}, unseen protocols",
            rows(f"forecast-{data}", models, f"data={data}", *unseen),
            "Nothing that was measured on a test cell is read.",
        )


def _row(name: str, metrics: Mapping[str, float]) -> list[str]:
    return [name, *(format_metric(metrics, metric) for metric in METRICS)]
