"""Han's inputs and labels (eq. 7): the ΔQ sequences, ten capacity levels and their cycles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.cell import Cell
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.features.age_grid import AgeGrid
from batdl.features.delta_q import delta_q_sequences
from batdl.preprocess.labels import Example, capacity_levels


def trajectory_inputs(cells: Sequence[Cell], early_cycles: int, eol_fraction: float) -> Batch:
    """`sequences` (cells, 2, cycles) and `levels` (cells, 10), as shares of nominal capacity."""
    sequences = np.array([delta_q_sequences(cell, early_cycles) for cell in cells])
    return to_tensors(
        {"sequences": sequences, "levels": _levels(cells, early_cycles, eol_fraction)}
    )


def grid_inputs(
    cells: Sequence[Cell], grid: AgeGrid, early_cycles: int, eol_fraction: float
) -> Batch:
    """`trajectory_inputs`, whose sequences are a grid's series and then its constants, repeated."""
    series, constants = grid.measure(cells).values()
    repeated = np.repeat(constants[:, None], series.shape[1], axis=1)
    sequences = np.concatenate([series, repeated], axis=2).transpose(0, 2, 1).copy()
    return to_tensors(
        {"sequences": sequences, "levels": _levels(cells, early_cycles, eol_fraction)}
    )


def trajectory_labels(
    examples: Sequence[Example], early_cycles: int, eol_fraction: float
) -> dict[str, np.ndarray]:
    """`points` (cells, 10), the age at each level."""
    points = [
        each.fade.points(capacity_levels(each.cell, early_cycles, eol_fraction), early_cycles)
        for each in examples
    ]
    return {"points": np.array(points)}


def _levels(cells: Sequence[Cell], early_cycles: int, eol_fraction: float) -> np.ndarray:
    return np.array([capacity_levels(c, early_cycles, eol_fraction) / c.nominal_Ah for c in cells])


class TrajectoryDataModule(TensorDataModule):
    """Batches of `trajectory_inputs` with `points` (cells, 10), the cycle at each level."""

    def __init__(
        self,
        train: Sequence[Example],
        val: Sequence[Example],
        early_cycles: int,
        eol_fraction: float,
    ) -> None:
        def tensors(examples: Sequence[Example]) -> Batch:
            inputs = trajectory_inputs([each.cell for each in examples], early_cycles, eol_fraction)
            return inputs | to_tensors(trajectory_labels(examples, early_cycles, eol_fraction))

        super().__init__(tensors(train), tensors(val) if val else None)
