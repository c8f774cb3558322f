"""The campaign transformer's data: new campaigns for every step, made as training goes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from torch.utils.data import DataLoader, Dataset, Sampler

from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.features.archive import Archive, ArchiveCampaigns
from batdl.features.episodes import MOST_CELLS, Campaigns, episodes, query_count
from batdl.simulate.prior import SimulatedCampaigns

_SIZES = (1, 2, 4, 4, 6, 8, 8, 12, 12, 12, 12, 16, 16, 24, 32, 48, MOST_CELLS)  # a prior
_CONTEXT_PER_QUERY = 18  # a limit on time: a batch of larger campaigns has fewer queries
_QUERIES = 400  # a limit: the cells forecast in one batch, unless batch_size is set


@dataclass(frozen=True)
class Episodes(Dataset[Batch]):
    """The batch of each step, which depends on the seed and the step's number alone.

    Attributes:
        queries: About how many cells a batch forecasts.
        simulated_share: Of the batches. The others are drawn from the archive.
    """

    seed: int
    queries: int = _QUERIES
    simulated_share: float = 1.0
    archive: Archive | None = None

    def __getitem__(self, step: int) -> Batch:
        rng = np.random.default_rng([self.seed, step])
        archive = self.archive if rng.random() >= self.simulated_share else None
        cells = min(int(rng.choice(_SIZES)), len(archive.examples) if archive else MOST_CELLS)
        count = max(int(self.queries * min(_CONTEXT_PER_QUERY / cells, 1) / query_count(cells)), 1)
        campaigns: Campaigns = (
            ArchiveCampaigns(archive, rng, count, cells)
            if archive
            else SimulatedCampaigns(rng, count, cells)
        )
        return to_tensors(episodes(campaigns, rng))


def simulated_sample(campaigns: int, cells: int = 12) -> Batch:
    """The same simulated campaigns every time, from a seed that no training step has."""
    rng = np.random.default_rng([0, 0, 1])
    return to_tensors(episodes(SimulatedCampaigns(rng, campaigns, cells), rng))


class CampaignDataModule(TensorDataModule):
    """Trains on `Episodes`, whose `queries` is `batch_size`. Its `train` is only a sample.

    A resumed fit sees the batches that an uninterrupted one would have, with any `workers`.
    Under DDP each process has batches of its own.

    Args:
        steps: The batches of an epoch.
        workers: Processes that make batches beside the one that trains.
    """

    def __init__(
        self,
        train: Batch,
        val: Batch | None,
        archive: Archive | None,
        simulated_share: float,
        steps: int,
        workers: int = 0,
    ) -> None:
        super().__init__(train, val)
        self.archive, self.simulated_share = archive, simulated_share
        self.steps, self.workers = steps, workers

    @property
    def steps_per_pass(self) -> int:
        return self.steps

    def train_dataloader(self) -> DataLoader[Batch]:  # type: ignore[override]
        batches = Episodes(
            self.seed, self.batch_size or _QUERIES, self.simulated_share, self.archive
        )
        return DataLoader(batches, batch_size=None, sampler=_Steps(self), num_workers=self.workers)


class _Steps(Sampler[int]):
    """The numbers of this process's steps in the present epoch."""

    def __init__(self, data: CampaignDataModule) -> None:
        self._trainer, self._count = data.trainer, data.steps * data.passes
        self._own_epochs = itertools.count()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[int]:
        trainer = self._trainer
        epoch = trainer.current_epoch if trainer else next(self._own_epochs)
        rank, processes = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        for step in range(epoch * self._count, (epoch + 1) * self._count):
            yield step * processes + rank
