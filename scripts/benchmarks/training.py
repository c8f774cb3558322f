"""TM-Seq2Seq's training against a bare PyTorch loop, and its protocol against stock Lightning."""

from __future__ import annotations

import contextlib
import copy
import logging
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.utils.data import DataLoader, StackDataset

from batdl.datamodules.trajectory import TrajectoryDataModule
from batdl.evaluation.splits import Fold
from batdl.models.han2024 import TrajectoryModel
from batdl.run.config import compose
from batdl.run.experiment import Experiment
from batdl.training.context import Context, Hardware
from batdl.training.fit import train_task
from batdl.training.task import Task
from benchmarks.row import Row

_ROUNDS = 7
_PROTOCOL_ROUNDS = 3


def rows(scratch: Path) -> Iterator[Row]:
    overrides = ["model=tm_seq2seq", "data.n_cells=123", "repeats=10", "trainer=cpu"]
    experiment = Experiment(compose(overrides))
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
    ratios = []
    for index in range(_PROTOCOL_ROUNDS):
        folder = scratch / f"protocol{index}"
        experiment = Experiment(experiment.setup, experiment.all_cells, folder)
        start = time.perf_counter()
        records = [record for record in experiment.run().records if record.set == "test"]
        middle = time.perf_counter()
        stock = [_stock_fit(model, fit.fold, fit.repeat, folder) for fit in fits]
        ratios.append((time.perf_counter() - middle) / (middle - start))
        lives = np.array([record.truth.fade.life for record in records], dtype=float)
        errors = [
            np.mean(np.abs(predicted / lives - 1))
            for predicted in (np.concatenate(stock), np.array([r.forecast.life for r in records]))
        ]
        np.testing.assert_allclose(errors[0], errors[1], rtol=0.05)
    speed_up = float(np.median(ratios))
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


def _stock_fit(model: TrajectoryModel, fold: Fold, seed: int, folder: Path) -> list[float]:
    """The same steps, logs, validation and forecasts with DataLoaders and ModelCheckpoint.

    Returns the test cells' predicted lives.
    """
    task, data = model.to_lightning(fold.train, fold.val, seed=seed)
    assert data.val is not None
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    best = ModelCheckpoint(monitor="val/loss")
    train, val = (DataLoader(_samples(each), batch_size=1024) for each in (data.train, data.val))
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(sys.stderr):
        Trainer(
            accelerator="cpu",
            max_epochs=task.plan.epochs,
            check_val_every_n_epoch=task.plan.validate_every,
            callbacks=[best],
            default_root_dir=folder,
            enable_model_summary=False,
        ).fit(task, train, val)
    fitted = copy.copy(model).from_lightning(best.best_model_path)
    views = [model.view(cell) for cells in fold.sets().values() for cell in cells]
    return [each.life for each in fitted.predict_views(views)[-len(fold.tests["test"]) :]]


def _samples(tensors: dict[str, Any]) -> StackDataset[Any]:
    return StackDataset(**tensors)
