"""Han et al. 2024, Tables 1 and 2."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from batdl import Run
from batdl.plots import Table
from batdl.report.tables import format_metric
from papers.runner import Runner

CURVE = "forecast_soh_rmse"  # not in the paper
METRICS = ("points_mae", "points_mape", "points_rmse", "life_mae", "life_mape", "life_rmse")
MODELS = {
    "seq2seq": (83.326, 11.768, 109.921, 99.988, 11.511, 127.745),
    "cnn_1d": (99.730, 15.619, 126.192, 113.772, 14.853, 137.954),
    "cnn_bilstm": (85.099, 13.749, 105.192, 103.319, 12.642, 131.097),
    "se_cnn_lstm": (90.418, 13.898, 109.803, 103.478, 12.207, 125.899),
    "tm_seq2seq": (77.043, 12.246, 101.336, 87.838, 10.409, 114.501),
}
ABLATIONS = {  # by (SE block, trend matching)
    "neither": ((False, False), (88.502, 13.171, 114.178, 107.513, 12.757, 135.346)),
    "se_only": ((True, False), (81.440, 13.088, 108.281, 91.506, 11.384, 112.921)),
    "trend_only": ((False, True), (85.089, 13.330, 122.588, 97.728, 12.084, 137.406)),
}
CAPTION = "Ours on the test cells, mean ± standard deviation over the splits (the paper's)."


def tables(runner: Runner) -> Iterator[Table]:
    runs = {name: runner(name, "experiment=han2024", f"model={name}") for name in MODELS}
    rows = [_row(name, runs[name], theirs) for name, theirs in MODELS.items()]
    yield Table("Han 2024, Table 1: models", ["model", CURVE, *METRICS], rows, CAPTION)

    rows = []
    for name, ((se, trend), theirs) in ABLATIONS.items():
        switches = f"model.net.squeeze_excite={se}", f"model.trend_matching={trend}"
        rows.append(_row(name, runner(name, "experiment=han2024", *switches), theirs))
    rows.append(_row("both", runs["tm_seq2seq"], MODELS["tm_seq2seq"]))
    yield Table(
        "Han 2024, Table 2: SE block and trend matching", ["with", CURVE, *METRICS], rows, CAPTION
    )


def _row(name: str, run: Run, theirs: Sequence[float]) -> list[str]:
    ours = [format_metric(run.metrics["test"], metric) for metric in METRICS]
    curve = format_metric(run.metrics["test"], CURVE)
    return [name, curve, *(f"{a} ({b:.1f})" for a, b in zip(ours, theirs, strict=True))]
