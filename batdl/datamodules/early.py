"""What an encoder reads of the early cycles, with the labels of a life or a power-law head."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import Cell
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.errors import BatdlError
from batdl.features.delta_q import FIRST_CYCLE
from batdl.features.series import delta_q
from batdl.features.summary import feature_channels, feature_names, summary_features
from batdl.preprocess.labels import Example

_LINEAR_BELOW = 0.01  # a prior, as a share of nominal capacity: larger changes are compressed


@dataclass(frozen=True)
class Inputs:
    """The tensors that an encoder is called with.

    Attributes:
        names: In order: `summary`, (features,), and `curves`, (cycles, voltages), which is the
            change in Q(V) since cycle 10.
        features: The summary features: `variance`, `discharge`, `discharge_excess` or `full`.
        cycles, voltages: The curves are averaged down to this many of each, at most.
        compress: True takes asinh(ΔQ / 1% of nominal capacity) of the cycles after the tenth.
            False takes ΔQ as it is, from cycle 2 on.
    """

    names: Sequence[str] = ("summary",)
    features: str = "discharge"
    cycles: int = 24
    voltages: int = 25
    compress: bool = True

    def __post_init__(self) -> None:
        feature_names(self.features)
        if not self.names or not set(self.names) <= {"summary", "curves"}:
            raise BatdlError(f"model.inputs.names must list summary or curves, not {self.names}.")
        if self.cycles < 1 or self.voltages < 1:
            raise BatdlError("model.inputs.cycles and model.inputs.voltages must be 1 or more.")

    @property
    def needs(self) -> tuple[str, ...]:
        return feature_channels(feature_names(self.features) if "summary" in self.names else ())

    def of(self, cells: Sequence[Cell], early_cycles: int) -> Batch:
        makers = {
            "summary": lambda: summary_features(cells, feature_names(self.features), early_cycles),
            "curves": lambda: np.array([self._image(cell, early_cycles) for cell in cells]),
        }
        return to_tensors({name: makers[name]() for name in self.names})

    def _image(self, cell: Cell, early_cycles: int) -> np.ndarray:
        change = delta_q(cell, early_cycles, None if self.compress else FIRST_CYCLE)
        image = _block_means(change.T, self.voltages).T
        if self.compress:
            image = np.arcsinh(image / _LINEAR_BELOW)
        return _block_means(image, self.cycles)


class EarlyDataModule(TensorDataModule):
    """Batches of `inputs` and of the arrays that `labels` makes for the same cells.

    Attributes:
        shapes: The shape of one sample of each input.
    """

    def __init__(
        self,
        train: Sequence[Example],
        val: Sequence[Example],
        inputs: Inputs,
        early_cycles: int,
        labels: Callable[[Sequence[Example]], Mapping[str, np.ndarray]],
    ) -> None:
        def tensors(examples: Sequence[Example]) -> Batch:
            cells = [example.cell for example in examples]
            return inputs.of(cells, early_cycles) | to_tensors(labels(examples))

        super().__init__(tensors(train), tensors(val) if val else None)
        self.shapes = {name: list(self.train[name].shape[1:]) for name in inputs.names}


def _block_means(rows: np.ndarray, most: int) -> np.ndarray:
    return np.array([block.mean(axis=0) for block in np.array_split(rows, min(most, len(rows)))])
