"""Adapting any trained model to a new test campaign, with a few of its finished cells."""

from __future__ import annotations

import copy
import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from batdl.cell import Cell
from batdl.curves.shape import future_cycles
from batdl.curves.stretch import stretch, stretched
from batdl.errors import BatdlError
from batdl.forecast import Forecast
from batdl.models.base import Model, State
from batdl.models.wrappers.base import Wrapper
from batdl.plots import Plot, Table
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.uncertainty.batch_shift import batch_shift
from batdl.uncertainty.calibration import NORMAL_BOUND

log = logging.getLogger(__name__)

_PRIOR_CELLS = 4  # a prior: the model's own interval is worth the errors of so many cells


def adapt(model: Model, cells: Iterable[Cell]) -> Adapted:
    """A copy of a trained model, corrected by its errors on these cells.

    Cells that it cannot forecast, or that have not reached end of life, are logged and left out.
    """
    if model.any_age:
        raise BatdlError(
            "One factor cannot adapt a model for any age. model=remaining_life learns from a new "
            "campaign itself: give the model to `batdl forecast --model`, or call its method "
            "`updated`. Train any other again, with the new cells."
        )
    adapted, examples = Adapted(model=copy.deepcopy(model)), []
    for cell in cells:
        if reason := "; ".join(model.check(cell)) or adapted.why_not_train(cell):
            log.warning("Left out %s: %s.", cell.cell_id, reason)
        else:
            examples.append(model.example(cell))
    if len(examples) < adapted.fewest_cells:
        raise BatdlError(
            f"Adapting needs {adapted.fewest_cells} cells that fit the model and have reached end "
            f"of life, and there are {len(examples)}. Add cells; for another kind of cell, train "
            "a new model."
        )
    return adapted.fit_examples(examples, [], Context())


def _pooled_variance(errors: np.ndarray, guess: float) -> float:
    """The errors' variance, pooled with a guess of their standard deviation."""
    squares = _PRIOR_CELLS * guess**2 + float(np.sum((errors - errors.mean()) ** 2))
    return squares / (_PRIOR_CELLS + len(errors) - 1)


@dataclass(kw_only=True, eq=False)
class Adapted(Wrapper):
    """A trained model whose lives are multiplied by one factor. Fitting learns only the factor.

    A few cells can tell how far a campaign is off as a whole, and no more.
    """

    @property
    def uses_censored(self) -> bool:
        return False

    @property
    def factor(self) -> float:
        return float(np.exp(self._shift[0]))

    def plots(self) -> list[Plot]:
        return [*super().plots(), self.summary()]

    def summary(self) -> Table:
        """The cells that it was adapted with, and how adapting does on each if it is left out."""
        others = [batch_shift(np.delete(self._errors, row))[0] for row in range(len(self._ids))]
        before, after = np.expm1(-self._errors), np.expm1(others - self._errors)
        rows = [
            [name, f"{life:.0f}", f"{old:+.1%}", f"{new:+.1%}"]
            for name, life, old, new in zip(self._ids, self._lives, before, after, strict=True)
        ]
        rows.append(
            ["mean |error|", "", f"{np.abs(before).mean():.1%}", f"{np.abs(after).mean():.1%}"]
        )
        return Table(
            f"Adapted: every life is multiplied by {self.factor:.3f}",
            ["cell", "observed life", "error before", "error after"],
            rows,
            "Each error after is that of adapting with the other cells only."
            + " The errors show no shift beyond chance, so no life is changed."
            * (self.factor == 1),
        )

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        views = [each.cell for each in train]
        self._ids = [view.cell_id for view in views]
        self._lives = np.array([each.life for each in train])
        self._errors = np.log(self._lives / [f.life for f in self.model.predict_views(views)])
        self._shift = batch_shift(self._errors)
        self.extend_domain(views)
        trained = self.model.domain
        self._domain = replace(trained, simulated=trained.simulated or self.domain.simulated)

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        shift_variance, forecasts = self._shift[1], []
        for forecast in self.model.predict_views(cells):
            moved = self._moved(
                forecast, max(forecast.life * self.factor, self._pivot(forecast) + 2.0)
            )
            if forecast.life_high is not None:
                claimed = float(np.log(forecast.life_high / forecast.life)) / NORMAL_BOUND
                variance = _pooled_variance(self._errors, claimed) + shift_variance
                moved = self._with_interval(moved, NORMAL_BOUND * variance**0.5)
            forecasts.append(moved)
        return forecasts

    def _moved(self, forecast: Forecast, life: float) -> Forecast:
        """The forecast stretched in time to this life. Its band is left for the caller."""
        move = self._pivot(forecast), forecast.life, life
        landed = stretch(forecast.cycle, *move)
        cycle = future_cycles(forecast.cycle[0] - 1, max(landed[-1], life), forecast.age_unit)
        knee, points = forecast.knee_cycle, forecast.points
        return replace(
            forecast,
            life=life,
            cycle=cycle,
            capacity_Ah=stretched(cycle, (forecast.cycle, forecast.capacity_Ah), *move),
            capacity_low_Ah=None,
            capacity_high_Ah=None,
            knee_cycle=None if knee is None else float(stretch(knee, *move)),
            points=None if points is None else stretch(points, *move),
            drivers={**forecast.drivers, "adapting": float(np.log(life / forecast.life))},
        )

    def _state(self) -> State:
        cells = {"ids": self._ids, "lives": self._lives, "errors": self._errors}
        return {"model": self.model.state(), "shift": self._shift, **cells}

    def _restore(self, state: State) -> None:
        self.model.restore(state["model"])
        self._ids, self._lives, self._errors = state["ids"], state["lives"], state["errors"]
        self._shift = state["shift"]
