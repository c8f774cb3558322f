"""From a `Training`'s settings to the scheduler that Lightning steps."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from lightning import Trainer
from torch.optim import Optimizer
from torch.optim.lr_scheduler import CosineAnnealingLR, LRScheduler, ReduceLROnPlateau

from batdl.training.settings import Training

_LENGTHS = ("T_max", "total_steps")


def scheduler_config(
    plan: Training, optimizer: Optimizer, trainer: Trainer | None
) -> dict[str, Any] | None:
    """Lightning's `lr_scheduler` entry. Without a trainer, the fit has the plan's length."""
    make = plan.scheduler or (partial(CosineAnnealingLR) if plan.cosine_decay else None)
    if make is None:
        return None
    interval = plan.scheduler_interval or "epoch"
    scheduler = _build(make, optimizer, _length(plan, trainer, interval))
    config: dict[str, Any] = {"scheduler": scheduler, "interval": interval}
    if not isinstance(scheduler, ReduceLROnPlateau):
        return config
    if trainer is not None and _validates(trainer):
        every = trainer.check_val_every_n_epoch or 1
        return config | {"interval": "epoch", "monitor": "val/loss", "frequency": every}
    return config | {"interval": "epoch", "monitor": "train/loss"}


def _build(make: Callable[..., LRScheduler], optimizer: Optimizer, length: int) -> LRScheduler:
    """Fills in the fit's length where a scheduler needs it, and builds the schedulers inside."""
    given = getattr(make, "keywords", {})
    takes = inspect.signature(getattr(make, "func", make)).parameters
    extra: dict[str, Any] = {
        name: length for name in _LENGTHS if name in takes and not {name, "epochs"} & set(given)
    }
    if "schedulers" not in given:
        return make(optimizer, **extra)
    inside = [_build(each, optimizer, length) for each in given["schedulers"]]
    return make(optimizer=optimizer, schedulers=inside)


def _length(plan: Training, trainer: Trainer | None, interval: str) -> int:
    """How often the scheduler will step."""
    if trainer is None or (trainer.max_steps < 0 and (trainer.max_epochs or -1) < 0):
        return plan.epochs
    if interval == "epoch" and trainer.max_steps < 0:
        return trainer.max_epochs or plan.epochs
    steps = int(trainer.estimated_stepping_batches)
    if interval == "step":
        return steps
    trainer.fit_loop.setup_data()
    in_epoch = math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
    return math.ceil(steps / in_epoch)


def _validates(trainer: Trainer) -> bool:
    data = getattr(trainer, "datamodule", None)
    return trainer.enable_validation and getattr(data, "val", True) is not None
