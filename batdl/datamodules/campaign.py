"""The data of every network that reads what a campaign has, in place of a paper's own inputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from batdl.cell import Cell
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.preprocess.labels import Example

Labels = Callable[[Sequence[Example]], Mapping[str, np.ndarray]]


class CampaignDataModule(TensorDataModule):
    """Batches of the `inputs` that a network takes from an `AgeGrid`, and of their `labels`."""

    def __init__(
        self,
        train: Sequence[Example],
        val: Sequence[Example],
        inputs: Callable[[list[Cell]], Batch],
        labels: Labels | None = None,
    ) -> None:
        def tensors(examples: Sequence[Example]) -> Batch:
            batch = inputs([example.cell for example in examples])
            return batch | to_tensors(labels(examples)) if labels else batch

        super().__init__(tensors(train), tensors(val) if val else None)
