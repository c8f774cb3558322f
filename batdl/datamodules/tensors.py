"""Data sets that fit in memory: moved to the device once, and batched by indexing."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from torch import Tensor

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

    Under DDP each process trains on its share of every batch, and validates on all validation
    samples, so none is counted twice. The order of a pass depends only on `seed` and on the
    pass's number, so a resumed fit sees what an uninterrupted one would have.

    Args:
        batch_size: None trains on all samples at once.
    """

    def __init__(
        self, train: Batch, val: Batch | None = None, batch_size: int | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        self.train, self.val = train, val
        self.batch_size, self.seed = batch_size, seed
        self.passes = 1  # over the training samples, in each of Lightning's epochs

    @property
    def steps_per_pass(self) -> int:
        return math.ceil(batch_length(self.train) / (self.batch_size or batch_length(self.train)))

    def train_dataloader(self) -> _Batches:
        assert self.trainer is not None
        return _Batches(self.train, self.batch_size, self.trainer, self.seed, self.passes)

    def val_dataloader(self) -> _Batches | list[Batch]:
        assert self.trainer is not None
        return _Batches(self.val, self.batch_size, self.trainer, None) if self.val else []

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, index: int) -> Batch:
        return batch  # it is there already


class _Batches:
    """Passes over the tensors; shuffled and shared out among processes if given a seed."""

    def __init__(
        self, tensors: Batch, size: int | None, trainer: Trainer, seed: int | None, passes: int = 1
    ) -> None:
        device = trainer.strategy.root_device
        self.tensors = {name: tensor.to(device) for name, tensor in tensors.items()}
        self.count = batch_length(tensors)
        self.size = size or self.count
        self.trainer, self.seed, self.passes, self.device = trainer, seed, passes, device

    def __len__(self) -> int:
        return self.passes * math.ceil(self.count / self.size)

    def __iter__(self) -> Iterator[Batch]:
        for index in range(self.passes):
            yield from self._pass(self.trainer.current_epoch * self.passes + index)

    def _pass(self, number: int) -> Iterator[Batch]:
        trainer = self.trainer
        processes = 1 if self.seed is None else trainer.world_size
        if self.count <= self.size and processes == 1:
            yield self.tensors
            return
        order = np.arange(self.count)
        if self.seed is not None:
            np.random.default_rng([self.seed, number]).shuffle(order)
        for start in range(0, self.count, self.size):
            rows = order[start : start + self.size]
            if processes > 1:  # every process needs a sample, even from a short last batch
                rows = np.resize(rows, max(len(rows), processes))[trainer.global_rank :: processes]
            index = torch.as_tensor(rows, device=self.device)
            yield {name: tensor[index] for name, tensor in self.tensors.items()}
