"""TM-Seq2Seq's training against a bare PyTorch loop, and its protocol against stock Lightning."""

from __future__ import annotations

import copy
import logging
import math
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from lightning import Trainer, seed_everything
from lightning.pytorch.callbacks import ModelCheckpoint
from torch import Tensor
from torch.utils.data import DataLoader, StackDataset

from batdl.datamodules.tensors import Batch
from batdl.datamodules.trajectory import TrajectoryDataModule
from batdl.evaluation.splits import Fold
from batdl.models.context import Context, Hardware
from batdl.models.task import Task
from batdl.models.training import train_task
from batdl.models.trajectory import TrajectoryModel
from batdl.run.config import compose
from batdl.run.experiment import Experiment
from scripts.benchmarks.row import Row

_ROUNDS = 5


def rows(scratch: Path) -> Iterator[Row]:
    overrides = ["model=tm_seq2seq", "data.n_cells=123", "repeats=10", "trainer=cpu"]
    experiment = Experiment(compose(overrides), folder=scratch / "ours")
    model, fits = experiment.model, experiment.fits()
    assert isinstance(model, TrajectoryModel)

    data = _data(model, fits[0].fold)
    default_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    ratios = []
    for index in range(_ROUNDS):
        folder = scratch / str(index)
        context = Context(0, Hardware("cpu"), folder / "checkpoints", folder / "tensorboard")
        start = time.perf_counter()
        ours = train_task(_builder(model, data), data, model.training, context)
        middle = time.perf_counter()
        bare = _bare_loop(model, data)
        ratios.append((middle - start) / (time.perf_counter() - middle))
        torch.testing.assert_close(ours.state_dict(), bare.state_dict())
    yield Row(
        "One TM-Seq2Seq training, time", "a bare PyTorch loop", float(np.median(ratios)), 1.25
    )

    torch.set_num_threads(default_threads)
    start = time.perf_counter()
    records = [record for record in experiment.run().records if record.set == "test"]
    middle = time.perf_counter()
    stock = [_stock_fit(model, fit.fold, fit.repeat, scratch / "stock") for fit in fits]
    speed_up = (time.perf_counter() - middle) / (middle - start)
    error = np.mean([abs(r.forecast.life / (r.truth.fade.life or math.nan) - 1) for r in records])
    np.testing.assert_allclose(error, np.mean(stock), rtol=0.05)
    yield Row("Its ten repeats, speed", "ten stock Lightning fits", speed_up, 3, at_least=True)


def _data(model: TrajectoryModel, fold: Fold) -> TrajectoryDataModule:
    train, val = ([model.example(cell) for cell in cells] for cells in (fold.train, fold.val))
    return TrajectoryDataModule(train, val, model.early_cycles, model.eol_fraction)


def _builder(model: TrajectoryModel, data: TrajectoryDataModule) -> Callable[[], Task]:
    return lambda: model.new_task().fit_scales(data.train)


def _bare_loop(model: TrajectoryModel, data: TrajectoryDataModule) -> Task:
    assert data.val is not None
    torch.manual_seed(0)
    task, plan = _builder(model, data)(), model.training
    optimizer = plan.optimizer(task.parameters())
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, plan.epochs)
    best_loss, best = math.inf, task.state_dict()
    for epoch in range(1, plan.epochs + 1):
        optimizer.zero_grad()
        task.losses(data.train)["loss"].backward()
        optimizer.step()
        decay.step()
        if epoch % plan.validate_every == 0:
            with torch.no_grad():
                loss = float(task.eval().scores(data.val)["loss"])
            if loss < best_loss:
                best_loss, best = loss, copy.deepcopy(task.state_dict())
            task.train()
    task.load_state_dict(best)
    return task


class _Stock(Task):
    """The same task as Lightning's tutorials would have it, with `self.log`."""

    def __init__(self, inner: Task) -> None:
        super().__init__()
        self.inner = inner

    def training_step(self, batch: Batch, index: int) -> dict[str, Tensor]:
        losses = self.inner.losses(batch)
        self.log_dict({f"train/{name}": value for name, value in losses.items()})
        return losses

    def validation_step(self, batch: Batch, index: int) -> dict[str, Tensor]:
        scores = self.inner.scores(batch)
        self.log_dict({f"val/{name}": value for name, value in scores.items()})
        return scores


def _stock_fit(model: TrajectoryModel, fold: Fold, seed: int, folder: Path) -> float:
    """The same steps and validation with DataLoaders and ModelCheckpoint; gives the test error."""
    data = _data(model, fold)
    test = _data(model, Fold(fold.tests["test"])).train
    assert data.val is not None
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    seed_everything(seed, verbose=False)
    task = _Stock(_builder(model, data)())
    task.plan = model.training
    best = ModelCheckpoint(monitor="val/loss")
    loaders = [DataLoader(StackDataset(**each), batch_size=1024) for each in (data.train, data.val)]
    with warnings.catch_warnings(action="ignore"):
        Trainer(
            accelerator="cpu",
            max_epochs=task.plan.epochs,
            check_val_every_n_epoch=task.plan.validate_every,
            callbacks=[best],
            default_root_dir=folder,
            enable_progress_bar=False,
            enable_model_summary=False,
        ).fit(task, *loaders)
    task.load_state_dict(torch.load(best.best_model_path)["state_dict"])
    life = np.exp(task.inner.infer(test)[:, -1])
    return float(np.mean(np.abs(life / test["points"][:, -1].numpy() - 1)))
