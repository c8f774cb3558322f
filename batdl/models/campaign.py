"""The base of our own models, which read whatever a campaign recorded."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Self

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.features.covariates import Covariates, other_channels
from batdl.forecast import Forecast
from batdl.models.base import Model, State
from batdl.models.ensemble.unstarted import Unstarted


@dataclass(kw_only=True, eq=False)
class CampaignModel(Model):
    """Reads conditions, any channel and check-ups, and warns where a paper's model would refuse.

    A cell with conditions and no capacity is a test that has not begun.

    Attributes:
        curves: Read discharge curves if most training cells have them.
    """

    curves: bool = True

    any_size: ClassVar[bool] = True
    shortest_window: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._covariates = Covariates()
        self._unstarted: Unstarted | None = None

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
        reasons.append(forecast.out_of_domain or "")
        return replace(forecast, out_of_domain="; ".join(filter(None, reasons)))

    def state(self) -> State:
        unstarted = self._unstarted and asdict(self._unstarted)
        return super().state() | {"covariates": asdict(self._covariates), "unstarted": unstarted}

    def restore(self, state: State) -> Self:
        self._covariates = Covariates(**state.get("covariates", {}))
        self._unstarted = Unstarted(**state["unstarted"]) if state.get("unstarted") else None
        return super().restore(state)
