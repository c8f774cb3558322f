"""How saved models fare on campaigns unlike their own: perturbed, new, adapted to, cut short."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

import batdl
from batdl import Cell, Forecast, Model, Run
from batdl.evaluation.metrics import Truth, average, score
from batdl.evaluation.splits import protocol_cv
from batdl.models.wrappers.adapted import adapt
from batdl.plots import Table
from batdl.preprocess.labels import observed_fade
from batdl.report.tables import format_metric
from papers.perturbations import PERTURBATIONS

_DRAWS = 20
_SCORES = ("life_mape", "coverage", "interval_width")
_STOPPED_AT = 800  # cycles
_BELOW = 0.76  # of nominal capacity: batch 2 was cycled a little further than this


def perturbed(runs: Mapping[str, Run], cells: Sequence[Cell]) -> Table:
    """Each fold's model on its test cells, as they are and perturbed."""
    fits = {name: list(_fits(run, cells)) for name, run in runs.items()}
    order = {name: [cell for _, held in each for cell in held] for name, each in fits.items()}
    before: dict[str, np.ndarray] = {}
    rows = []
    for words, change in {"none": lambda cell: cell, **PERTURBATIONS}.items():
        changed, row = {cell: change(cell) for cell in cells}, [words]
        for name, each in fits.items():
            forecasts = [f for fit, held in each for f in fit.predict([changed[c] for c in held])]
            lives = np.array([forecast.life for forecast in forecasts])
            moved = np.abs(lives / before.setdefault(name, lives) - 1)
            scores = _score(forecasts, order[name])
            row.append(f"{100 * moved.mean():.1f} ({scores['life_mape']:.1f})")
            if "coverage" in scores:
                row += [f"{scores['coverage']:.2f}", f"{_warned(forecasts):.2f}"]
        rows.append(row)
    first, *others = runs
    return Table(
        "Real cells, perturbed after training",
        ["perturbation", first, "its coverage", "its share warned of", *others],
        rows,
        "The mean change of the predicted life in % (and life MAPE), under protocol_cv.",
    )


def unlabelled(run: Run, cells: Sequence[Cell]) -> Table:
    """Each held-out batch, also with a training batch's label, so that only its features tell."""
    rows = []
    for model, held in _fits(run, cells):
        forecasts = model.predict(held)
        known = next(cell.batch for cell in cells if cell not in held)
        disguised = _score(model.predict([replace(cell, batch=known) for cell in held]), held)
        rows.append(
            [
                held[0].batch,
                *_row(_score(forecasts, held)),
                f"{_warned(forecasts):.2f}",
                format_metric(disguised, "coverage"),
            ]
        )
    columns = ["batch", *_SCORES, "share warned of", "coverage if labelled as a training batch"]
    return Table("Each batch held out, first seed", columns, rows)


def adapted(runs: Mapping[str, Run], cells: Sequence[Cell]) -> Table:
    rows = [
        [f"{name}, batch {held[0].batch}", *_gains(model, held)]
        for name, run in runs.items()
        for model, held in _fits(run, cells)
    ]
    return Table(
        "Adapting to a held-out batch",
        ["model", "not adapted", "with 3 cells", "with 5 cells"],
        rows,
        f"{', '.join(_SCORES)} on the batch's other cells, over {_DRAWS} random draws.",
    )


def later_batch(trained: Run, on_severson: Run, on_attia: Run) -> Table:
    """Capacity alone, on the 30 cells of batch 4, which have no discharge curves."""
    cells, model = batdl.load_data("attia_charging"), batdl.load_model(trained.folder)
    forecasts, (_, three, five) = model.predict(cells), _gains(model, cells)
    mean = batdl.create_model("mean").fit(batdl.load_data("severson"))
    rows = [
        ["Severson, protocol_cv", ", ".join(_row(on_severson.metrics["test"]))],
        ["batch 4, protocol_cv", ", ".join(_row(on_attia.metrics["test"]))],
        ["  the mean baseline", _row(on_attia.baseline_metrics["test"])[0]],
        ["trained on Severson, tested on batch 4", ", ".join(_row(_score(forecasts, cells)))],
        ["  the mean baseline", _row(_score(mean.predict(cells), cells))[0]],
        ["  share warned of", f"{_warned(forecasts):.2f}"],
        ["  adapted with 3 cells", three],
        ["  adapted with 5 cells", five],
    ]
    return Table("From capacity alone, one seed", ["case", ", ".join(_SCORES)], rows)


def censored(cells: Sequence[Cell]) -> Table:
    """The training cells' test is stopped early, and the test cells' lives stay known."""
    stopped = {c: c.until(_STOPPED_AT) for c in cells if (c.cycle_life or 0) > _STOPPED_AT}
    folds, rows = protocol_cv(cells, 0), []
    for words, keep in (("kept as lower bounds", True), ("dropped", False)):
        forecasts = []
        for fold in folds:
            train = [stopped.get(cell, cell) for cell in fold.train if keep or cell not in stopped]
            forecasts += batdl.create_model("ensemble").fit(train).predict(fold.tests["test"])
        held = [cell for fold in folds for cell in fold.tests["test"]]
        rows.append([words, *_row(_score(forecasts, held))])
    title = f"Stopping the test at cycle {_STOPPED_AT}, which censors {len(stopped)} cells"
    return Table(title, ["censored cells", *_SCORES], rows, "protocol_cv, one seed.")


def beyond_end_of_life(run: Run, cells: Sequence[Cell]) -> Table:
    errors = [
        abs(forecast.life_at(_BELOW) / observed - 1)
        for model, held in _fits(run, cells)
        for cell, forecast in zip(held, model.predict(held), strict=True)
        if (observed := observed_fade(cell, _BELOW).life)
    ]
    row = [f"{_BELOW:.0%}", str(len(errors)), f"{100 * np.mean(errors):.1f}"]
    return Table("Life below the trained threshold", ["threshold", "cells", "life_mape"], [row])


def _fits(run: Run, cells: Sequence[Cell]) -> Iterator[tuple[Model, list[Cell]]]:
    """The first repeat's models, each with its test cells."""
    for fold, rows in run.predictions.query("repeat == 0 and set == 'test'").groupby("fold"):
        model = batdl.load_model(run.folder / "fits" / f"repeat0-fold{fold!s}")
        yield model, [cell for cell in cells if cell.cell_id in set(rows.cell_id)]


def _gains(model: Model, cells: Sequence[Cell]) -> list[str]:
    truths = {cell: Truth.of(cell, model.early_cycles, model.eol_fraction) for cell in cells}
    results, rng = [score(model.predict(cells), list(truths.values()))], np.random.default_rng(0)
    for count in (3, 5):
        draws = []
        for _ in range(_DRAWS):
            drawn = [cells[index] for index in rng.permutation(len(cells))]
            forecasts = adapt(model, drawn[:count]).predict(drawn[count:])
            draws.append(score(forecasts, [truths[cell] for cell in drawn[count:]]))
        results.append(average(draws))
    return [", ".join(filter(None, _row(each))) for each in results]


def _score(forecasts: Sequence[Forecast], cells: Sequence[Cell]) -> dict[str, float]:
    return score(forecasts, [Truth(observed_fade(cell, 0.8)) for cell in cells])


def _row(scores: Mapping[str, float]) -> list[str]:
    """Only the error comes with its spread."""
    plain = {name: value for name, value in scores.items() if name in (*_SCORES, "life_mape_std")}
    return [format_metric(plain, name) for name in _SCORES]


def _warned(forecasts: Sequence[Forecast]) -> float:
    return float(np.mean([bool(forecast.out_of_domain) for forecast in forecasts]))
