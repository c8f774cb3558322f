"""The base of a network that predicts life from an early window of check-ups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from batdl.cell import Cell
from batdl.datamodules.tensors import Batch, to_tensors
from batdl.models.input_sets import GridModel
from batdl.models.neural import NeuralLifeBase


@dataclass(kw_only=True, eq=False)
class NeuralCheckUpBase(GridModel, NeuralLifeBase):
    """A `NeuralLifeBase` for measurements at any spacing, in any unit of age.

    A subclass defines `new_task`, whose network gives the batch's `log_life`. A batch also holds
    `series` (B, steps, series) and `constants` (B, constants), both scaled. `self.grid` has their
    sizes and names.
    """

    shortest_window: ClassVar[int] = 1

    def _features(self, cells: list[Cell]) -> Batch:
        return to_tensors(self.grid.measure(cells))
