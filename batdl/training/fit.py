"""Running one Lightning fit: seeded, resumable and quiet."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import torch
from lightning import Callback, Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from batdl.compat.checkpoints import upgrade_checkpoint
from batdl.datamodules.tensors import TensorDataModule
from batdl.errors import BatdlError
from batdl.training.checkpoints import read_checkpoint
from batdl.training.context import Context
from batdl.training.devices import confined, device_name, settle
from batdl.training.loggers import loggers_of
from batdl.training.monitor import Monitor
from batdl.training.settings import Training
from batdl.training.task import Task
from batdl.training.trainer import new_trainer, quiet, with_trainer_options

log = logging.getLogger(__name__)

T = TypeVar("T", bound=Task, covariant=True)


@dataclass(frozen=True)
class TrainingJob(Generic[T]):
    """One network to train.

    Attributes:
        build: Makes the untrained task, with its scaling fitted.
        keep_best: False keeps the last weights, even where there are validation samples.
    """

    build: Callable[[], T]
    data: TensorDataModule
    plan: Training
    context: Context
    keep_best: bool = True

    def new_task(self) -> T:
        """The untrained task, from the context's seed. The data's batches get that seed too."""
        self.data.batch_size, self.data.seed = self.plan.batch_size, self.context.seed
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.context.seed)
            try:
                task = self.build()
                task.plan = self.plan
                task.configure_optimizers()
            except (TypeError, ValueError) as error:  # how PyTorch refuses a size or a rate
                raise BatdlError(f"The model's settings do not work: {error}") from error
        return task

    def settled(self) -> TrainingJob[T]:
        """The job on a device that works, and with the `Trainer`'s own number of epochs."""
        plan, hardware = with_trainer_options(self.plan, settle(self.context.hardware))
        return replace(self, plan=plan, context=replace(self.context, hardware=hardware))

    def unwatched(self, task: Task) -> bool:
        """Whether no callback, scheduler, `Trainer` option or user's hook could see a shortcut."""
        hardware = self.context.hardware
        return (
            not (self.context.callbacks or hardware.options or hardware.strategy != "auto")
            and (self.plan.scheduler, self.plan.scheduler_interval) == (None, None)
            and all(type(each).__module__.startswith("batdl.") for each in (task, self.data))
        )

    @property
    def checkpoint(self) -> Path | None:
        return self.context.checkpoints and self.context.checkpoints / "last.ckpt"

    def run(self) -> T:
        """See `train_task`."""
        job = self.settled()
        with confined(job.context.hardware), quiet():
            task = job.new_task()
            saved = job._saved()
            if saved and saved["callbacks"][Monitor.__qualname__]["finished"]:
                task.load_state_dict(saved["state_dict"])
            else:
                job._fit(task, resume=saved is not None)
        job.context.trained_on.add(device_name(job.context.hardware))
        job.context.report(1.0)
        task.trainer = None  # lets go of the training tensors
        return task.cpu().float().eval()

    def _saved(self) -> dict[str, Any] | None:
        if self.checkpoint is None or not self.checkpoint.is_file():
            return None
        saved = read_checkpoint(self.checkpoint)
        if Monitor.__qualname__ not in saved.get("callbacks", {}):
            raise BatdlError(f"{self.checkpoint} is not this run's. Move it elsewhere.")
        upgrade_checkpoint(saved, self.checkpoint, self.data.steps_per_pass)
        return saved

    def _fit(self, task: Task, resume: bool) -> None:
        context, hardware = self.context, self.context.hardware
        spawned = hardware.strategy != "auto" or "strategy" in hardware.options
        # Lightning takes as long to begin and end an epoch as a small network takes for a pass.
        passes = self.plan.passes if self.unwatched(task) and not resume else None
        monitor = Monitor(
            self.plan,
            context.seed,
            self.checkpoint,
            hardware.checkpoint_every_s,
            None if spawned else context.progress,  # other processes cannot call back
            passes,
            self.keep_best,
        )
        callbacks = context.callbacks(context.name) if context.callbacks else []
        validate = bool(self.data.val)
        if not validate:
            _warn_of_idle(callbacks)
        with loggers_of(context) as loggers:
            trainer = new_trainer(context, monitor, loggers, callbacks, validate=validate)
            run_trainer(trainer, task, self.data, passes, self.checkpoint if resume else None)


def train_task(
    build: Callable[[], T], data: TensorDataModule, plan: Training, context: Context
) -> T:
    """Build a task under the context's seed, train it, and return it with its best weights.

    A checkpoint in the context's folder is taken up where it stopped.
    """
    return TrainingJob(build, data, plan, context).run()


def run_trainer(
    trainer: Trainer, task: Task, data: TensorDataModule, passes: int | None, resume: Path | None
) -> None:
    """`trainer.fit`, with short errors. With `passes`, so many are packed into each epoch."""
    data.passes, task.packed_steps = passes or 1, passes and data.steps_per_pass
    try:
        with torch.random.fork_rng(devices=[]):
            trainer.fit(task, datamodule=data, ckpt_path=resume)
    except SystemExit as stop:  # how Lightning ends on a signal, on SIGTERM with status 0
        raise KeyboardInterrupt from stop
    except MisconfigurationException as error:
        raise BatdlError(f"The trainer config does not work here: {error}") from error
    except RuntimeError as error:
        if isinstance(error, torch.OutOfMemoryError):
            raise BatdlError(
                "The GPU ran out of memory. Lower workers or model.training.batch_size, or use "
                "trainer=cpu."
            ) from error
        if "conditioned on metric" in str(error):
            raise BatdlError(f"The callbacks config does not work: {error}") from error
        raise
    except torch.multiprocessing.ProcessRaisedException as error:
        _, ours, message = str(error).strip().rpartition(f"{BatdlError.__name__}: ")
        if not ours:
            raise
        raise BatdlError(message) from error
    finally:
        data.passes, task.packed_steps = 1, None


def _warn_of_idle(callbacks: Sequence[Callback]) -> None:
    for callback in callbacks:
        if str(metric := getattr(callback, "monitor", "")).startswith("val/"):
            log.warning(
                "%s watches %s, but this network has no validation cells, so it does nothing.",
                *(type(callback).__name__, metric),
            )
