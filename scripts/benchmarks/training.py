"""TM-Seq2Seq's training and its ten repeats, against bare PyTorch loops and stock Lightning."""

from __future__ import annotations

import contextlib
import copy
import logging
import math
import os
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
from batdl.training.settings import Training
from batdl.training.task import Task
from benchmarks.row import Row

# Limits on time. Each figure is the median of so many rounds.
_ROUNDS = 5
_REPEATS_ROUNDS = 3


def rows(scratch: Path) -> Iterator[Row]:
    ratios = _rounds(_one_training, _ROUNDS, scratch)
    work = f"One TM-Seq2Seq training, CPU time (rounds from {min(ratios):.2f} to {max(ratios):.2f})"
    yield Row(work, "a bare PyTorch loop", float(np.median(ratios)), 1.25)


def repeats_rows(scratch: Path) -> Iterator[Row]:
    bare, stock = np.median(_rounds(_ten_repeats, _REPEATS_ROUNDS, scratch), axis=0).tolist()
    yield Row("Ten TM-Seq2Seq repeats, CPU time", "ten bare PyTorch loops", bare, 1)
    yield Row("The same on every core, speed", "ten stock Lightning fits", stock, 3, at_least=True)


def _rounds(measure: Callable[[Experiment, Path], Any], count: int, scratch: Path) -> list[Any]:
    overrides = ["model=tm_seq2seq", "data.n_cells=123", "repeats=10", "trainer=cpu"]
    experiment = Experiment(compose(overrides))
    return [measure(experiment, scratch / str(index)) for index in range(count)]


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """As in each of a run's workers. Idle threads would add to the CPU time."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@_one_thread()
def _one_training(experiment: Experiment, folder: Path) -> float:
    """The CPU time of a fit, with its logs and checkpoint, over that of the bare loop.

    A shared machine's speed changes from one second to the next, so the two take turns: each time
    that the fit reports its progress, the bare loop runs on to its own next validation.
    """
    model = experiment.model
    assert isinstance(model, TrajectoryModel)
    data, bare_s = _data(model, experiment.fits()[0].fold), 0.0

    def take_turn(share: float) -> None:
        nonlocal bare_s
        start = time.thread_time()  # so that the thread that writes the logs counts against us
        next(turns, None)
        bare_s += time.thread_time() - start

    torch.manual_seed(0)
    bare = _builder(model, data)()
    turns = _bare_loop(bare, data, model.training)
    context = Context(0, Hardware("cpu"), folder / "checkpoints", folder / "tensorboard", take_turn)
    start = time.process_time()
    ours = train_task(_builder(model, data), data, model.training, context)
    both_s = time.process_time() - start
    torch.testing.assert_close(ours.state_dict(), bare.state_dict())
    return (both_s - bare_s) / bare_s


def _ten_repeats(experiment: Experiment, folder: Path) -> tuple[float, float]:
    """A run's CPU time over that of ten bare loops, and the time of ten stock fits over the run's.

    The run also prepares the cells, logs and forecasts. Half of the bare loops come before it.
    """
    model, fits = experiment.model, experiment.fits()
    assert isinstance(model, TrajectoryModel)
    experiment = Experiment(experiment.setup, experiment.all_cells, folder)

    bare_s = sum(_bare_cpu_s(model, fit.fold) for fit in fits[::2])
    start, start_cpu = time.perf_counter(), sum(os.times()[:4])  # with that of the workers
    records = [record for record in experiment.run().records if record.set == "test"]
    ours_s, ours_cpu_s = time.perf_counter() - start, sum(os.times()[:4]) - start_cpu
    bare_s += sum(_bare_cpu_s(model, fit.fold) for fit in fits[1::2])
    start = time.perf_counter()
    stock = [_stock_fit(model, fit.fold, fit.repeat, folder) for fit in fits]
    stock_s = time.perf_counter() - start

    lives = np.array([record.truth.fade.life for record in records], dtype=float)
    errors = [
        np.mean(np.abs(predicted / lives - 1))
        for predicted in (np.concatenate(stock), np.array([r.forecast.life for r in records]))
    ]
    np.testing.assert_allclose(errors[0], errors[1], rtol=0.05)
    return ours_cpu_s / bare_s, stock_s / ours_s


@_one_thread()
def _bare_cpu_s(model: TrajectoryModel, fold: Fold) -> float:
    data, start = _data(model, fold), time.process_time()
    list(_bare_loop(_builder(model, data)(), data, model.training))
    return time.process_time() - start


def _data(model: TrajectoryModel, fold: Fold) -> TrajectoryDataModule:
    train, val = ([model.example(cell) for cell in cells] for cells in (fold.train, fold.val))
    return TrajectoryDataModule(train, val, model.early_cycles, model.eol_fraction)


def _builder(model: TrajectoryModel, data: TrajectoryDataModule) -> Callable[[], Task]:
    return lambda: model.new_task().fit_scales(data.train)


def _bare_loop(task: Task, data: TrajectoryDataModule, plan: Training) -> Iterator[None]:
    """Train the task in place, with no log and no checkpoint. It pauses after each validation."""
    assert data.val is not None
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
            yield
    task.load_state_dict(best)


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
