"""The baseline that knows nothing of the cell it forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from batdl.cell import Cell
from batdl.curves.typical import typical_health
from batdl.forecast import Forecast
from batdl.models.base import Model, State
from batdl.preprocess.labels import Example
from batdl.training.context import Context


@dataclass(kw_only=True, eq=False)
class MeanModel(Model):
    """Gives every cell the training cells' mean life, and their mean curve stretched to it."""

    fewest_cells: ClassVar[int] = 1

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
                age_unit=cell.age_unit,
            )
            for cell in cells
        ]

    def _state(self) -> State:
        return {"life": self._life, "cycle": self._cycle, "health": self._health}

    def _restore(self, state: State) -> None:
        self._life, self._health = state["life"], state["health"]
        self._cycle = state.get("cycle", np.arange(1, len(self._health) + 1))
