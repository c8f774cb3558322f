"""Data sets that fit in memory: moved to the device once, and batched by indexing."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from torch import Tensor

from batdl.errors import BatdlError

Batch = dict[str, Tensor]
"""Named tensors whose first dimension is the samples."""


def to_tensors(arrays: Mapping[str, np.ndarray | Tensor]) -> Batch:
    """Tensors for named arrays; floating-point ones become float32."""
    tensors = {name: torch.as_tensor(array) for name, array in arrays.items()}
    return {name: t.float() if t.is_floating_point() else t for name, t in tensors.items()}


def batch_length(batch: Batch) -> int:
    return len(next(iter(batch.values())))


class TensorDataModule(LightningDataModule):
    """Serves named tensors as batches, without a DataLoader's cost per sample.

    Under DDP each process trains on its share of every batch, and validates and tests on all
    samples, so none is counted twice. The order of a pass depends only on `seed` and on the
    pass's number, so a resumed fit sees what an uninterrupted one would have.

    Args:
        batch_size: None trains on all samples at once.

    Attributes:
        test: The inputs and labels for `Trainer.test`.
        predict: The inputs for `Trainer.predict`.
    """

    def __init__(
        self, train: Batch, val: Batch | None = None, batch_size: int | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        self.train, self.val = train, val
        self.test: Batch | None = None
        self.predict: Batch | None = None
        self.batch_size, self.seed = batch_size, seed
        self.passes = 1  # in each of Lightning's epochs; only `train_task` ever packs several

    @property
    def steps_per_pass(self) -> int:
        return math.ceil(batch_length(self.train) / (self.batch_size or batch_length(self.train)))

    def train_dataloader(self) -> _Batches:
        return _Batches(self.train, self.batch_size, self.trainer, self.seed, self.passes)

    def val_dataloader(self) -> _Batches | list[Batch]:
        return _Batches(self.val, self.batch_size, self.trainer) if self.val else []

    def test_dataloader(self) -> _Batches:
        if not self.test:
            raise BatdlError("There is no cell to test on. Give to_lightning finished test cells.")
        return _Batches(self.test, self.batch_size, self.trainer)

    def predict_dataloader(self) -> _Batches:
        if not self.predict:
            raise BatdlError("There is no cell to predict. Give to_lightning test cells.")
        return _Batches(self.predict, self.batch_size, self.trainer)

    def transfer_batch_to_device(
        self, batch: Batch, device: torch.device, dataloader_idx: int
    ) -> Batch:
        return {name: tensor.to(device) for name, tensor in batch.items()}


class _Batches:
    """Passes over the tensors; shuffled and shared out among processes if given a seed."""

    def __init__(
        self,
        tensors: Batch,
        size: int | None,
        trainer: Trainer | None,
        seed: int | None = None,
        passes: int = 1,
    ) -> None:
        device = trainer.strategy.root_device if trainer else torch.device("cpu")
        self.tensors = {name: tensor.to(device) for name, tensor in tensors.items()}
        self.count = batch_length(tensors)
        self.size = size or self.count
        self.trainer, self.seed, self.passes, self.device = trainer, seed, passes, device
        self._own_epochs = itertools.count()

    def __len__(self) -> int:
        return self.passes * math.ceil(self.count / self.size)

    def __iter__(self) -> Iterator[Batch]:
        epoch = self.trainer.current_epoch if self.trainer else next(self._own_epochs)
        for index in range(self.passes):
            yield from self._pass(epoch * self.passes + index)

    def _pass(self, number: int) -> Iterator[Batch]:
        rank, processes = 0, 1
        if self.trainer and self.seed is not None:
            rank, processes = self.trainer.global_rank, self.trainer.world_size
        if self.count <= self.size and processes == 1:
            yield dict(self.tensors)
            return
        order = np.arange(self.count)
        if self.seed is not None:
            np.random.default_rng([self.seed, number]).shuffle(order)
        for start in range(0, self.count, self.size):
            rows = order[start : start + self.size]
            if processes > 1:  # every process needs a sample, even from a short last batch
                rows = np.resize(rows, max(len(rows), processes))[rank::processes]
            index = torch.as_tensor(rows, device=self.device)
            yield {name: tensor[index] for name, tensor in self.tensors.items()}
