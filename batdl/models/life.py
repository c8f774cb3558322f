"""The base of models that predict one number, the life, and borrow a curve's shape."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import Cell
from batdl.curves.shape import stretch_shape
from batdl.curves.typical import typical_shape
from batdl.errors import BatdlError
from batdl.forecast import Forecast
from batdl.models.base import Model, State
from batdl.preprocess.labels import Example
from batdl.training.context import Context

_MOST_FACTOR = 4.0  # a limit


def life_bounds(train: Sequence[Example], early_cycles: int) -> tuple[float, float]:
    """The lives that a model may predict: within a factor of four of those it has seen."""
    lives = [example.life for example in train]
    return max(min(lives) / _MOST_FACTOR, early_cycles + 2.0), max(lives) * _MOST_FACTOR


def hold_within(cell: Cell, log_life: float, bounds: Sequence[float]) -> tuple[float, str | None]:
    """The life for a natural logarithm, held to the bounds, and a warning if it had to be."""
    if np.isnan(log_life):
        raise BatdlError(f"The life of cell {cell.cell_id} is not a number. Check its data.")
    held = float(np.clip(log_life, *np.log(bounds)))
    life = float(np.exp(held))
    if held == log_life:
        return life, None
    return life, f"the predicted life is far from every training life and was held at {life:.0f}"


@dataclass(kw_only=True, eq=False)
class LifeModel(Model):
    """Predicts log life. The curve is the training cells' median shape, stretched to that life."""

    @abstractmethod
    def _fit_life(self, train: list[Example], val: list[Example], context: Context) -> None: ...

    @abstractmethod
    def _log_life(self, cells: list[Cell]) -> np.ndarray:
        """(cells,) natural logarithms of life."""

    @abstractmethod
    def _life_state(self) -> State: ...

    @abstractmethod
    def _restore_life(self, state: State) -> None: ...

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        self._shape = typical_shape(train, self.early_cycles)
        self._bounds = life_bounds(train, self.early_cycles)
        self._fit_life(train, val, context)

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        forecasts = []
        for cell, log_life in zip(cells, self._log_life(cells), strict=True):
            life, warning = hold_within(cell, float(log_life), self._bounds)
            curve = stretch_shape(self._shape, cell, life, self.early_cycles, self.eol_fraction)
            forecasts.append(
                Forecast(
                    cell.cell_id,
                    cell.nominal_Ah,
                    life,
                    *curve,
                    out_of_domain=warning,
                )
            )
        return forecasts

    def _state(self) -> State:
        return {"shape": self._shape, "bounds": self._bounds, "life": self._life_state()}

    def _restore(self, state: State) -> None:
        self._shape, self._bounds = state["shape"], state["bounds"]
        self._restore_life(state["life"])
