"""The base of our own models, which read whatever a campaign recorded."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.features.covariates import Covariates, other_channels
from batdl.forecast import Forecast
from batdl.models.base import Model, State
from batdl.models.unstarted import ConditionsRegression
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.uncertainty.domain import VOLTAGE_EXCESS, Domain


@dataclass(kw_only=True, eq=False)
class CampaignModel(Model):
    """Reads conditions, any channel and check-ups, and warns where a paper's model would refuse.

    A cell with conditions and no capacity is a test that has not begun. A cell whose curves
    are missing, or lie in another voltage window than most, is forecast without them.

    Attributes:
        curves: Read discharge curves if most training cells have them.
    """

    curves: bool = True

    any_size: ClassVar[bool] = True
    shortest_window: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._covariates = Covariates()
        self._unstarted: ConditionsRegression | None = None

    @abstractmethod
    def _predict_started(self, cells: list[Cell]) -> list[Forecast]:
        """Forecast cells that have a record of capacity."""

    @property
    def reads(self) -> tuple[str, ...]:
        return (CAPACITY, CAPACITY_CURVE) if self.curves else (CAPACITY,)

    @property
    def uses_censored(self) -> bool:
        return True

    @property
    def inputs_read(self) -> tuple[Sequence[str], Sequence[str]]:
        return (*self.needs, *self._covariates.channels), tuple(self._covariates.conditions)

    def channels_shown(self, cell: Cell) -> tuple[str, ...]:
        others = other_channels(cell) if self._domain is None else self._covariates.channels
        return (*self.reads, *others)

    def view(self, cell: Cell) -> Cell:
        view = super().view(cell)
        if self._domain is not None and _in_other_window(view, self._domain):
            return _without_curves(view)
        return view

    def fit_examples(
        self, train: Sequence[Example], val: Sequence[Example], context: Context
    ) -> Self:
        odd = odd_windows([each.cell for each in (*train, *val)])
        train, val = (
            [Example(_without_curves(e.cell), e.fade) if e.cell in odd else e for e in examples]
            for examples in (train, val)
        )
        return super().fit_examples(train, val, context)

    def _why_no_curves(self, view: Cell) -> str:
        """Why the model cannot read this cell's discharge curves, or ""."""
        return "" if CAPACITY_CURVE in view else "it has none in the model's voltage window"

    def check(self, cell: Cell) -> list[str]:
        if self._has_not_begun(cell):
            return self.domain.misfits(cell, any_size=True)
        return super().check(cell)

    def _has_not_begun(self, cell: Cell) -> bool:
        known = any(name in cell.conditions for name in self._covariates.conditions)
        return known and self._unstarted is not None and CAPACITY not in cell

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        found: dict[Cell, Forecast] = {}
        if started := [cell for cell in cells if CAPACITY in cell]:
            found.update(zip(started, self._predict_started(started), strict=True))
        if self._unstarted and (planned := [cell for cell in cells if cell not in found]):
            forecasts = self._unstarted.forecast(planned, self._covariates)
            found.update(zip(planned, forecasts, strict=True))
        return [self._with_warnings(found[cell], cell) for cell in cells]

    def _with_warnings(self, forecast: Forecast, cell: Cell) -> Forecast:
        reasons = [*self.domain.warnings(cell), self._covariates.missing(cell)]
        reads_curves = CAPACITY in cell and CAPACITY_CURVE in self.inputs_read[0]
        if reads_curves and (why := self._why_no_curves(cell)):
            reasons.append(f"it was forecast without discharge curves, since {why}")
        reasons.append(forecast.out_of_domain or "")
        return replace(forecast, out_of_domain="; ".join(filter(None, reasons)))

    def state(self) -> State:
        unstarted = self._unstarted and asdict(self._unstarted)
        return super().state() | {"covariates": asdict(self._covariates), "unstarted": unstarted}

    def restore(self, state: State) -> Self:
        self._covariates = Covariates(**state.get("covariates", {}))
        self._unstarted = (
            ConditionsRegression(**state["unstarted"]) if state.get("unstarted") else None
        )
        return super().restore(state)


def _without_curves(view: Cell) -> Cell:
    return replace(view, channels={n: c for n, c in view.channels.items() if n != CAPACITY_CURVE})


def _in_other_window(view: Cell, domain: Domain) -> bool:
    if CAPACITY_CURVE not in view:
        return False
    curves = replace(
        view, channels={CAPACITY_CURVE: view[CAPACITY_CURVE]}, age_unit=domain.age_unit
    )
    return bool(domain.misfits(curves, any_size=True))


def odd_windows(cells: Sequence[Cell]) -> set[Cell]:
    """The cells whose curves lie outside the voltage window that the largest set shares."""
    grids = {cell: cell[CAPACITY_CURVE].voltage_V for cell in cells if CAPACITY_CURVE in cell}
    windows = {cell: grid[[0, -1]] for cell, grid in grids.items() if grid is not None}
    if not windows:
        return set()
    ends = np.array(list(windows.values()))
    shared = max((_sharing(ends, start) for start in np.unique(ends, axis=0)), key=len)
    return {cell for row, cell in enumerate(windows) if row not in shared}


def _sharing(ends: np.ndarray, start: np.ndarray) -> set[int]:
    """The rows of (top, bottom) voltages that share a window, from the nearest to `start` on."""
    order = np.argsort(np.abs(ends - start).max(axis=1), kind="stable")
    least, greatest = np.minimum.accumulate(ends[order]), np.maximum.accumulate(ends[order])
    fits = (greatest - least).max(axis=1) <= VOLTAGE_EXCESS * (least[:, 0] - greatest[:, 1])
    return set(order[fits].tolist())
