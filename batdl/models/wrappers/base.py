"""The base of models that hold another model and rework its forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np

from batdl.cell import Cell
from batdl.curves.stretch import stretched
from batdl.forecast import Forecast
from batdl.models.base import Model
from batdl.plots import Plot
from batdl.preprocess.labels import Fade


@runtime_checkable
class ExtendsDomain(Protocol):
    """A model that warns of unfamiliar cells, and can be told that some no longer are."""

    def extend_domain(self, views: Sequence[Cell]) -> None: ...


@dataclass(kw_only=True, eq=False)
class Wrapper(Model):
    """Reads, refuses and reports what `model` does, with its early window and its end of life."""

    model: Model

    shortest_window: ClassVar[int] = 1

    def __post_init__(self) -> None:
        self.early_cycles, self.eol_fraction = self.model.early_cycles, self.model.eol_fraction
        self.eol_reference, self.initial_cycle = self.model.eol_reference, self.model.initial_cycle
        super().__post_init__()

    @property
    def needs(self) -> tuple[str, ...]:
        return self.model.needs

    @property
    def reads(self) -> tuple[str, ...]:
        return self.model.reads

    @property
    def early_life(self) -> bool:
        return self.model.early_life

    @property
    def any_age(self) -> bool:
        return self.model.any_age

    @property
    def inputs_read(self) -> tuple[Sequence[str], Sequence[str]]:
        return self.model.inputs_read

    @property
    def uses_censored(self) -> bool:
        return self.model.uses_censored

    def plots(self) -> list[Plot]:
        return self.model.plots()

    def own_metrics(self, forecasts: Sequence[Forecast], fades: Sequence[Fade]) -> dict[str, float]:
        return self.model.own_metrics(forecasts, fades)

    def view(self, cell: Cell) -> Cell:
        return self.model.view(cell)

    def reasons_to_refuse(self, view: Cell) -> list[str]:
        return self.model.reasons_to_refuse(view)

    def check(self, cell: Cell) -> list[str]:
        return self.model.check(cell)

    def extend_domain(self, views: Sequence[Cell]) -> None:
        if isinstance(self.model, ExtendsDomain):
            self.model.extend_domain(views)

    def _aligned(self, view: Cell) -> Cell:
        return view  # the model inside puts curves on its own grid

    def _pivot(self, forecast: Forecast) -> float:
        """The last cycle that was measured, and that stays in place when a curve is stretched."""
        return forecast.age or (self.early_cycles if self.early_life else 0)

    def _with_interval(self, forecast: Forecast, half_width: float) -> Forecast:
        """Bounds this far either side in log life, and the curve stretched to each as its band."""
        cycle, capacity, life = forecast.cycle, forecast.capacity_Ah, forecast.life
        pivot = self._pivot(forecast)
        low = max(life / float(np.exp(half_width)), min(pivot + 1.0, life))
        high = life * float(np.exp(half_width))
        edges = [stretched(cycle, (cycle, capacity), pivot, life, end) for end in (low, life, high)]
        return replace(
            forecast,
            life_low=low,
            life_high=high,
            capacity_low_Ah=np.min(edges, axis=0),
            capacity_high_Ah=np.max(edges, axis=0),
        )
