"""The baselines that read no measurement of the cell they forecast."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from batdl.cell import Cell
from batdl.curves.shape import future_cycles
from batdl.curves.stretch import stretched
from batdl.curves.typical import typical_health
from batdl.forecast import Forecast
from batdl.models.base import Model, State
from batdl.preprocess.labels import Example
from batdl.training.context import Context


@dataclass(kw_only=True, eq=False)
class MeanModel(Model):
    """Gives every cell the training cells' mean life, and their mean curve stretched to it."""

    fewest_cells: ClassVar[int] = 1
    shortest_window: ClassVar[int] = 1
    any_size: ClassVar[bool] = True

    @property
    def needs(self) -> tuple[str, ...]:
        return ()

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        self._life = float(np.mean([example.life for example in train]))
        self._cycle, self._health = typical_health(train, self._life, np.mean)

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        return [
            Forecast(
                cell.cell_id,
                cell.nominal_Ah,
                self._life,
                self._cycle,
                self._health * cell.nominal_Ah,
            )
            for cell in cells
        ]

    def _state(self) -> State:
        return {"life": self._life, "cycle": self._cycle, "health": self._health}

    def _restore(self, state: State) -> None:
        self._life, self._health = state["life"], state["health"]
        self._cycle = state.get("cycle", np.arange(1, len(self._health) + 1))


@dataclass(kw_only=True, eq=False)
class ProtocolMedian(MeanModel):
    """What a lab would guess: the median life of the cell's protocol, or else of all cells."""

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        super()._fit(train, val, context)
        lives: dict[str, list[float]] = {"": [example.life for example in train]}
        for example in train:
            if example.cell.protocol:
                lives.setdefault(example.cell.protocol, []).append(example.life)
        self._medians = {name: float(np.median(each)) for name, each in lives.items()}

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        forecasts = []
        for cell, mean in zip(cells, super()._predict(cells), strict=True):
            life = self._medians.get(cell.protocol, self._medians[""])
            cycle, alive = future_cycles(0, life, cell.age_unit), mean.cycle < mean.life
            ages = np.append(mean.cycle[alive], mean.life)
            curve = np.append(mean.capacity_Ah[alive], self.eol_fraction * cell.nominal_Ah)
            capacity = stretched(cycle, (ages, curve), 0, mean.life, life)
            forecasts.append(replace(mean, life=life, cycle=cycle, capacity_Ah=capacity))
        return forecasts

    def _state(self) -> State:
        return super()._state() | {"medians": list(self._medians.items())}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._medians = dict(state["medians"])
