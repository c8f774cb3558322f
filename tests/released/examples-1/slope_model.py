"""A new kind of model: log life as a straight line in the capacity lost over the early window."""

from dataclasses import dataclass

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.features.labels import Example
from batdl.models.base import State
from batdl.models.context import Context
from batdl.models.life import LifeModel


@dataclass(kw_only=True, eq=False)
class SlopeModel(LifeModel):
    span: int = 50  # a setting: the YAML file and the command line can change it

    @property
    def needs(self) -> tuple[str, ...]:
        return (CAPACITY,)

    def _lost(self, cell: Cell) -> float:
        before, after = cell[CAPACITY].at([self.early_cycles - self.span, self.early_cycles])
        return float(before - after) / cell.nominal_Ah

    def _fit_life(self, train: list[Example], val: list[Example], context: Context) -> None:
        lost = [self._lost(example.cell) for example in train]
        self._line = np.polyfit(lost, np.log([example.life for example in train]), 1)

    def _log_life(self, cells: list[Cell]) -> np.ndarray:
        return np.polyval(self._line, [self._lost(cell) for cell in cells])

    def _life_state(self) -> State:
        return {"line": self._line}

    def _restore_life(self, state: State) -> None:
        self._line = state["line"]
