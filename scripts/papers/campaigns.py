"""The ensemble on five campaigns, in one configuration, beside the best published figures."""

from __future__ import annotations

from collections.abc import Iterator

from batdl.plots import Table
from batdl.report.tables import format_metric
from papers.benchmark import INTERVAL, interval
from papers.runner import Runner

RUNS = {
    "severson": "data=severson split=paper",
    "hust": "data=hust split=paper",
    "isu": "data=isu split=paper early_cycles=25",
    "tju_random": "data=tju split=random repeats=10",
    "tju_protocol_cv": "data=tju split=protocol_cv",
    "stroebl": "data=stroebl split=protocol_cv early_cycles=120 eol_fraction=0.95",
}
PUBLISHED = {
    ("severson", "primary"): "6 (BatLiNet)",
    ("severson", "secondary"): "8 (Chapman's CNN)",
    ("hust", "primary"): "10 (BatLiNet, from full curves)",
    ("isu", "primary"): "15.1 (Li 2024)",
    ("isu", "secondary"): "21.8 (Li 2024)",
    ("tju_random", "test"): "11.8 (CyclePatch, on another split)",
}
METRICS = (
    "n_cells", "life_mape", "life_rmse", "forecast_soh_rmse",
    "coverage", "interval_width", "out_of_domain_share",
)  # fmt: skip


def tables(runner: Runner) -> Iterator[Table]:
    rows = []
    for name, words in RUNS.items():
        run = runner(name, "model=ensemble", "repeats=5", *words.split())
        for part, metrics in run.metrics.items():
            if part not in ("train", "val"):
                rows.append(
                    [
                        f"{words}, {part}",
                        interval(run, part),
                        *(format_metric(metrics, metric) for metric in METRICS),
                        format_metric(run.protocol_baseline_metrics[part], "life_mape"),
                        PUBLISHED.get((name, part), ""),
                    ]
                )
    columns = ["run", INTERVAL, *METRICS, "protocol median's MAPE", "published MAPE"]
    caption = "Mean ± standard deviation over the seeds. The interval is over the test protocols."
    yield Table("The ensemble on five campaigns", columns, rows, caption)
