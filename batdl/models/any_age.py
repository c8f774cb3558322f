"""The base of a network that predicts life from a record of any length."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.curves.shape import SHAPE_GRID, fade_shape, stretch_shape
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.errors import BatdlError
from batdl.forecast import Forecast
from batdl.models.base import State
from batdl.models.life import hold_within, life_bounds
from batdl.models.neural import NeuralModel
from batdl.preprocess.labels import Example
from batdl.preprocess.repair import repair
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task

_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)  # of life, at which the shape of the fade still to come is kept
_LEAST_LEFT = 1e-3  # a limit: the life left, as a share of the age


@dataclass(kw_only=True, eq=False)
class NeuralAnyAgeBase(NeuralModel):
    """Learns from finished cells cut at many ages, since it is asked about running ones.

    A subclass defines `new_task`, whose network gives the batch's `log_life`, and `_features`. That
    is given cells that were cut and then repaired. Each batch also holds `age`, that of the last
    capacity. The curve is the training cells' median shape from a like share of their lives.

    Attributes:
        cuts_per_cell: How often each training cell is cut, at even steps of its life.
    """

    cuts_per_cell: int = 12

    shortest_window: ClassVar[int] = 1
    cuts_records: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cuts_per_cell < 1:
            raise BatdlError(f"model.cuts_per_cell must be 1 or more, not {self.cuts_per_cell}.")

    @property
    def needs(self) -> tuple[str, ...]:
        return (CAPACITY,)

    @property
    def early_life(self) -> bool:
        return False

    @property
    def any_age(self) -> bool:
        return True

    def reasons_to_refuse(self, view: Cell) -> list[str]:
        if reasons := super().reasons_to_refuse(view):
            return reasons
        if CAPACITY not in view or np.count_nonzero(view[CAPACITY].values > 0) < 2:
            return ["its capacity was not measured twice, so it shows no trend"]
        return []

    def _batch_of(self, cells: list[Cell]) -> Batch:
        repaired = [repair(cell) for cell in cells]
        return self._features(repaired) | to_tensors({"age": np.array([_age(c) for c in cells])})

    def _cuts(self, examples: Sequence[Example]) -> list[Example]:
        cuts = []
        for each in examples:
            ages = each.cell[CAPACITY].cycle
            steps = (np.arange(self.cuts_per_cell) + 0.5) / self.cuts_per_cell * each.life
            rows = np.searchsorted(ages, steps, side="right") - 1
            cells = [each.cell.until(ages[row]) for row in np.unique(rows[rows > 0])]
            cuts += [Example(cell, each.fade) for cell in cells if not self.reasons_to_refuse(cell)]
        return cuts

    def _data(self, train: list[Example], val: list[Example]) -> TensorDataModule:
        def tensors(cuts: list[Example]) -> Batch:
            labels = to_tensors({"log_life": np.log([each.life for each in cuts])})
            return self._batch_of([each.cell for each in cuts]) | labels

        train, val = self._cuts(train), self._cuts(val)
        if not train:
            raise BatdlError(
                "No cell was measured twice before its end of life, so there is nothing to learn "
                "from. Lower eol_fraction, or add cells."
            )
        return TensorDataModule(tensors(train), tensors(val) if val else None)

    def _prepare(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        self._longest = life_bounds(train, 0)[1]
        shapes = np.empty((len(train), len(_SHARES), len(SHAPE_GRID)))
        for own, each in zip(shapes, train, strict=True):
            own[:] = [fade_shape(each, share * each.life) for share in _SHARES]
        self._shapes = np.median(shapes, axis=0)
        return super()._prepare(train, val, context)

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        log_lives = self._task.infer(self._batch_of(cells))
        return [self._forecast(c, float(life)) for c, life in zip(cells, log_lives, strict=True)]

    def _forecast(self, cell: Cell, log_life: float) -> Forecast:
        age = _age(cell)
        least = age * (1 + _LEAST_LEFT)
        life, warning = hold_within(cell, log_life, (least, max(self._longest, least)))
        if log_life < np.log(least):
            warning = "the predicted life lay before the cell's age, and was held just after it"
        shape = self._shapes[np.abs(np.subtract(_SHARES, age / life)).argmin()]
        curve = stretch_shape(shape, repair(cell), life, age, self.eol_fraction)
        return Forecast(cell.cell_id, cell.nominal_Ah, life, *curve, out_of_domain=warning, age=age)

    def _state(self) -> State:
        weights = self._task.state_dict()
        return {"weights": weights, "longest": self._longest, "shapes": self._shapes}

    def _restore(self, state: State) -> None:
        self._longest, self._shapes = state["longest"], state["shapes"]
        self._task = self.new_task().load_arrays(state["weights"])


def _age(cell: Cell) -> float:
    return float(cell[CAPACITY].cycle[-1])
