"""Two baselines with no network, which show how much the length of a record gives away."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from batdl.cell import PROFILE_TIME, Cell
from batdl.curves.health import typical_curve
from batdl.curves.shape import future_cycles
from batdl.curves.stretch import Curve, stretched
from batdl.curves.typical import typical_health
from batdl.forecast import Forecast
from batdl.models.base import State
from batdl.models.richter2020.base import RichterModel
from batdl.preprocess.labels import Example
from batdl.training.context import Context


@dataclass(kw_only=True, eq=False)
class MedianCurve(RichterModel):
    """Gives every cell the training cells' median state of health at each cycle."""

    fewest_cells: ClassVar[int] = 1

    @property
    def needs(self) -> tuple[str, ...]:
        return ()

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        self._curve = typical_health(train, life=None)

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        return [_forecast(cell, self._curve, self._curve[0][-1]) for cell in cells]

    def _state(self) -> State:
        return {"cycle": self._curve[0], "health": self._curve[1]}

    def _restore(self, state: State) -> None:
        self._curve = state.get("cycle", _cycles(state["health"])), state["health"]


@dataclass(kw_only=True, eq=False)
class StretchedMedianCurve(RichterModel):
    """The median curve, stretched to a life in proportion to the cell's last recorded cycle.

    That cycle is where the encoder-decoder's padding begins. The proportion is the median of
    life / last cycle over the training cells.
    """

    fewest_cells: ClassVar[int] = 1

    @property
    def needs(self) -> tuple[str, ...]:
        return (PROFILE_TIME,)

    def view(self, cell: Cell) -> Cell:
        view = super().view(cell)
        numbers = {n: replace(c, values=c.values[:, :0]) for n, c in view.channels.items()}
        return replace(view, channels=numbers)

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        self._health = typical_curve(train)
        self._share = float(np.median([each.life / _last_cycle(each.cell) for each in train]))

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        curve = _cycles(self._health), self._health
        return [
            _forecast(cell, curve, max(round(self._share * _last_cycle(cell)), 2)) for cell in cells
        ]

    def _state(self) -> State:
        return {"health": self._health, "share": self._share}

    def _restore(self, state: State) -> None:
        self._health, self._share = state["health"], state["share"]


def _last_cycle(view: Cell) -> int:
    return max(int(view[PROFILE_TIME].cycle[-1]), 1)


def _cycles(health: np.ndarray) -> np.ndarray:
    return np.arange(1, len(health) + 1)


def _forecast(cell: Cell, curve: Curve, life: float) -> Forecast:
    cycle = future_cycles(0, life, cell.age_unit)
    capacity = stretched(cycle, curve, 0, curve[0][-1], life) * cell.nominal_Ah
    return Forecast(
        cell.cell_id, cell.nominal_Ah, float(life), cycle, capacity, age_unit=cell.age_unit
    )
