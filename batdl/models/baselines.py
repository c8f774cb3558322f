"""The baseline that knows nothing of the cell it forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from batdl.cell import Cell
from batdl.curves.shape import single_peak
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
        share = np.arange(1, np.ceil(self._life) + 1) / self._life
        curves = []
        for example in train:
            fade = example.fade
            before = fade.cycle < example.life
            cycle = np.append(fade.cycle[before], example.life)
            capacity = np.append(fade.capacity_Ah[before], fade.threshold_Ah)
            curves.append(
                np.interp(share * example.life, cycle, capacity) / example.cell.nominal_Ah
            )
        self._health = single_peak(np.mean(curves, axis=0))

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        cycle = np.arange(1, len(self._health) + 1)
        return [
            Forecast(
                cell.cell_id, cell.nominal_Ah, self._life, cycle, self._health * cell.nominal_Ah
            )
            for cell in cells
        ]

    def _state(self) -> State:
        return {"life": self._life, "health": self._health}

    def _restore(self, state: State) -> None:
        self._life, self._health = state["life"], state["health"]
