"""What each part of `ensemble` and `remaining_life` is worth: the score with it, and without.

`reproduce.py ablation` takes each part out in the case where it matters most. Further words choose
the models or the cases, as in `reproduce.py ablation ensemble hust tju`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

import batdl
from batdl import BatdlError, Cell, Forecast
from batdl.evaluation import splits
from batdl.evaluation.metrics import soh_errors
from batdl.plots import Table
from batdl.preprocess.labels import Fade, observed_fade
from batdl.training.context import Context
from papers.parts import PARTS
from papers.perturbations import PERTURBATIONS, scaled
from papers.runner import Runner

SEEDS = (200, 201, 202)  # not those of the reported accuracy


@dataclass(frozen=True)
class Case:
    """A campaign and how it is scored. By default, in folds by protocol at the early window's end.

    Attributes:
        age: Of the forecast, for a model of any age.
        training_until: The age at which the training cells' tests are cut short. A model of any
            age then learns from all cells, and forecasts those that are running.
        change: Done to each test cell.
    """

    data: str
    settings: tuple[str, ...] = ()
    split: splits.Split = splits.protocol_cv
    age: float | None = None
    training_until: float | None = None
    change: Callable[[Cell], Cell] = lambda cell: cell


def _at_random(cells: Sequence[Cell], seed: int) -> list[splits.Fold]:
    return [fold for draw in range(5) for fold in splits.random(cells, 5 * seed + draw, val=0)]


def _recovering(cell: Cell) -> Cell:
    """Capacity gains 0.5% from cycle 360 to 400, as when a chamber warms."""
    return scaled(cell, lambda cycle: np.interp(cycle, [360, 400], [1, 1.005]))


_ISU, _STROEBL = ("early_cycles=25",), ("early_cycles=120", "eol_fraction=0.95")
_NO_CURVES = ("model.curves=false",)
CASES = {
    "severson": Case("severson"),
    "hust": Case("hust"),
    "tju": Case("tju"),
    "isu": Case("isu", _ISU),
    "stroebl": Case("stroebl", _STROEBL),
    "severson, new batch": Case("severson", split=splits.batch_out),
    "severson, 20 cycles": Case("severson", ("early_cycles=20",)),
    "severson, capacity alone": Case("severson", _NO_CURVES),
    "severson, after storage": Case(
        "severson", change=PERTURBATIONS["storage: 2% lower, half of it recovered"]
    ),
    "severson, new batch, capacity alone": Case("severson", _NO_CURVES, splits.batch_out),
    "severson, recovering": Case("severson", age=400, change=_recovering),
    "tju, random": Case("tju", split=_at_random),
    "hust, at 400": Case("hust", age=400),
    "isu, at 70": Case("isu", _ISU, age=70),
    "stroebl, at 150": Case("stroebl", _STROEBL, age=150),
    "severson, 10% dead": Case("severson", training_until=463),
    "severson, 30% dead": Case("severson", training_until=520),
    "hust, 30% dead": Case("hust", training_until=1684),
    "tju, 10% dead": Case("tju", training_until=124),
    "stroebl, 10% dead": Case("stroebl", _STROEBL, training_until=258),
}


def tables(runner: Runner) -> Iterator[Table]:
    models = {part.model for part in PARTS}
    if unknown := set(runner.overrides) - models - set(CASES):
        raise BatdlError(f"There is no model or case {min(unknown)!r}. Choose from: {list(CASES)}.")
    cases = [word for word in runner.overrides if word in CASES]

    @functools.cache
    def whole(model: str, case: str) -> list[dict[str, float]]:
        return [scores(model, CASES[case], seed) for seed in SEEDS]

    for model in sorted(models & set(runner.overrides) or models):
        rows = []
        for part in (each for each in PARTS if each.model == model):
            for case in cases or [part.case]:
                before = np.array([each[part.score] for each in whole(model, case)])
                with part.taken_out():
                    after = np.array([scores(model, CASES[case], s)[part.score] for s in SEEDS])
                rows.append([part.name, case, part.score, _text(before), _text(after - before)])
        columns = ["part", "case", "score", "with it", "change without it"]
        caption = f"Mean ± standard deviation over {len(SEEDS)} seeds. Less is better."
        yield Table(f"The parts of {model}", columns, rows, caption)


def scores(
    name: str, case: Case, seed: int, settings: Sequence[str] = (), folds: int | None = None
) -> dict[str, float]:
    """The MAPE, the interval score and the SOH error of a model, on all or some of the folds."""
    untrained = _untrained(name, *case.settings, *settings)
    cells = _cells(case.data)
    fades = {cell: observed_fade(cell, untrained.eol_fraction) for cell in cells}
    age = case.age or untrained.early_cycles
    parts = [(fold.train, fold.tests["test"]) for fold in case.split(cells, seed)[:folds]]
    if case.training_until and untrained.any_age:
        age, parts = case.training_until, [(cells, cells)]

    pairs: list[tuple[Forecast, Fade]] = []
    for train, test in parts:
        if until := case.training_until:
            train = [c if (fades[c].life or np.inf) <= until else c.until(until) for c in train]
        model = replace(untrained)
        model.fit([c for c in train if not model.why_not_train(c)], context=Context(seed=seed))
        shown = {c: case.change(c).until(age) for c in test if (fades[c].life or 0) > age + 1}
        alive = [cell for cell in shown if not model.check(shown[cell])]
        forecasts = model.predict([shown[cell] for cell in alive])
        pairs += zip(forecasts, map(fades.__getitem__, alive), strict=True)
    return _scored(pairs)


_cells = functools.cache(batdl.load_data)
_untrained = functools.cache(batdl.create_model)


def _scored(pairs: Sequence[tuple[Forecast, Fade]]) -> dict[str, float]:
    lives = np.array([(f.life_low, f.life, f.life_high, fade.life) for f, fade in pairs], float)
    low, error, high = np.log(lives[:, :3] / lives[:, 3:]).T
    missed = np.maximum(low, 0) - np.minimum(high, 0)
    curves = [np.sqrt(np.mean(soh_errors(*pair) ** 2)) for pair in pairs]
    return {
        "MAPE": 100 * float(np.abs(np.expm1(error)).mean()),
        "interval score": float(np.mean(high - low + 20 * missed)),
        "SOH error": float(np.mean(curves)),
    }


def _text(values: np.ndarray) -> str:
    return f"{values.mean():.2f} ± {values.std(ddof=1):.2f}"
