"""Liu et al. 2021: section 2.1 and Tables 2 to 4."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from batdl import Run, load_model
from batdl.curves.power_law import LogFades
from batdl.models.liu2021.sequential import SequentialPowerLawModel
from batdl.plots import Table
from batdl.run.experiment import Experiment
from papers.published import CAPTION, SetMetrics, beside, columns
from papers.runner import Runner

RUNS = {
    "end_to_end": (),
    "end_to_end_paper_ranges": (
        "model.search.trajectory_weight=[0.5,1]",
        "model.life_range=[300,3000]",
    ),
    "end_to_end_cnn": ("model=power_law_cnn",),
    "sequential": ("model=power_law_sequential",),
    "sequential_unpenalised": ("model=power_law_sequential", "model/head=least_squares"),
    "elastic_net": ("model=elastic_net",),
    "elastic_net_at_90": ("model=elastic_net", "eol_fraction=0.9"),
}
CURVE, LIFE = ("rmse_q", "rmse_cycle"), ("life_rmse", "life_mape")
LIFE_AT_90 = ("life90_rmse", "life90_mape")
FORECAST = ("forecast_soh_rmse",)
TABLE_2 = {
    "end_to_end_paper_ranges": (0.041, 0.037, 0.069, 67, 104, 135),
    "end_to_end": (),
    "end_to_end_cnn": (),
    "sequential": (0.047, 0.057, 0.047, 82, 212, 534),
    "sequential_unpenalised": (),
    "own_curve": (0.013, 0.012, 0.015, 29, 44, 70),
}
TABLE_3 = {
    "end_to_end_paper_ranges": (69, 112, 165, 10.0, 10.4, 9.2),
    "end_to_end": (),
    "end_to_end_cnn": (),
    "elastic_net": (75, 82, 173, 9.6, 9.8, 8.7),
    "sequential": (88, 327, 769, 12.5, 16.9, 55.3),
    "sequential_unpenalised": (),
}
TABLE_4 = {
    "end_to_end_paper_ranges": (LIFE_AT_90, (62, 93, 175, 9.8, 10.5, 12.9)),
    "end_to_end": (LIFE_AT_90, ()),
    "end_to_end_cnn": (LIFE_AT_90, ()),
    "elastic_net_at_90": (LIFE, (55, 149, 155, 8.6, 10.7, 10.3)),
}


def tables(runner: Runner) -> Iterator[Table]:
    runs = {name: runner(name, "experiment=liu2021", *words) for name, words in RUNS.items()}
    (empirical,) = load_model(runs["sequential"].folder).plots()
    assert isinstance(empirical, Table)
    yield replace(empirical, title="Liu 2021, section 2.1: empirical fade models")

    ours: dict[str, SetMetrics] = {name: run.metrics for name, run in runs.items()}
    ours["own_curve"] = _own_curves(runs["sequential"])
    yield Table(
        "Not in the paper: the curve after the early cycles, in points of nominal capacity",
        ["method", *columns(FORECAST)],
        [[name, *beside(ours[name], FORECAST, ())] for name in TABLE_3],
    )
    for title, metrics, paper in (("2: curve", CURVE, TABLE_2), ("3: life", LIFE, TABLE_3)):
        rows = [[name, *beside(ours[name], metrics, theirs)] for name, theirs in paper.items()]
        yield Table(f"Liu 2021, Table {title}", ["method", *columns(metrics)], rows, CAPTION)
    yield Table(
        "Liu 2021, Table 4: life at 90% of nominal capacity",
        ["method", *columns(LIFE)],
        [[name, *beside(ours[name], *paper)] for name, paper in TABLE_4.items()],
        f"{CAPTION} Only the elastic net is trained again.",
    )


def _own_curves(run: Run) -> SetMetrics:
    """The power law fitted to each cell's whole curve: a floor, and no forecast."""
    experiment = Experiment(run.setup)
    model, scores = experiment.model, {}
    assert isinstance(model, SequentialPowerLawModel)
    for name, cells in experiment.fits()[0].fold.sets().items():
        examples = [model.example(cell) for cell in cells if not model.why_not_train(cell)]
        bounds = model.bounds_for(examples)
        fades = LogFades.of(examples, model.eol_fraction, bounds.pivot)
        laws = fades.own_laws(model.trajectory_weight)
        fits = [model.forecast(e.cell, law, bounds) for e, law in zip(examples, laws, strict=True)]
        scores[name] = model.own_metrics(fits, [example.fade for example in examples])
    return scores
