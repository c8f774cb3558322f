"""Running one Lightning fit: seeded, resumable and quiet."""

from __future__ import annotations

import logging
import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any, TypeVar, cast

import torch
from lightning import Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from batdl.atomic import atomic
from batdl.datamodules.tensors import TensorDataModule
from batdl.errors import BatdlError
from batdl.training.context import Context, Hardware
from batdl.training.monitor import Monitor
from batdl.training.task import Task, Training

CHECKPOINT_VERSION = 1
T = TypeVar("T", bound=Task)


def train_task(
    build: Callable[[], T], data: TensorDataModule, plan: Training, context: Context
) -> T:
    """Build a task under the context's seed, train it, and return it with its best weights.

    A checkpoint in the context's folder is taken up where it stopped.
    """
    checkpoint = context.checkpoints and context.checkpoints / "last.ckpt"
    plan = replace(plan, validate_every=min(plan.validate_every, plan.epochs))
    data.batch_size, data.seed, data.passes = plan.batch_size, context.seed, plan.passes
    with torch.random.fork_rng(devices=[]), _quiet():
        torch.manual_seed(context.seed)
        try:
            task = build()
            task.plan, task.steps_per_pass = plan, data.steps_per_pass
            task.configure_optimizers()
        except (TypeError, ValueError) as error:  # how PyTorch refuses a size or a rate
            raise BatdlError(f"The model's settings do not work: {error}") from error
        saved = _Checkpoints().load_checkpoint(checkpoint) if _exists(checkpoint) else None
        if saved and saved["callbacks"][Monitor.__qualname__]["finished"]:
            task.load_state_dict(saved["state_dict"])
        else:
            trainer = _trainer(plan, context, checkpoint, validate=bool(data.val))
            try:
                trainer.fit(task, datamodule=data, ckpt_path=checkpoint if saved else None)
            except SystemExit as stop:  # how Lightning ends on a signal, on SIGTERM with status 0
                raise KeyboardInterrupt from stop
            except torch.multiprocessing.ProcessRaisedException as error:
                _, ours, message = str(error).strip().rpartition(f"{BatdlError.__name__}: ")
                if not ours:
                    raise
                raise BatdlError(message) from error
    context.report(1.0)
    task.trainer = None  # lets go of the training tensors
    return task.cpu().eval()


def require(hardware: Hardware) -> None:
    """Fail at once, and clearly, if this machine lacks what the `trainer` config asks for."""
    if hardware.accelerator in ("gpu", "cuda") and not (
        torch.cuda.is_available() or torch.backends.mps.is_available()
    ):
        raise BatdlError(
            f"The trainer config asks for a GPU, but PyTorch {torch.__version__} finds none. Use "
            "trainer=cpu, or install a CUDA build of PyTorch on a machine with a GPU."
        )
    try:
        with _quiet():
            _trainer(Training(), Context(hardware=hardware), None, validate=False)
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise BatdlError(f"The trainer config does not work here: {error}") from error


def _exists(path: Path | None) -> bool:
    return path is not None and path.is_file()


def _trainer(plan: Training, context: Context, checkpoint: Path | None, validate: bool) -> Trainer:
    hardware = context.hardware
    spawned = hardware.strategy != "auto"  # other processes cannot call back into this one
    progress = None if spawned else context.progress
    logs = context.tensorboard
    return Trainer(
        accelerator=hardware.accelerator,
        devices=hardware.devices,
        strategy=hardware.strategy,
        precision=cast(Any, hardware.precision),
        max_epochs=plan.epochs // plan.passes,
        check_val_every_n_epoch=plan.validate_every // plan.passes,
        limit_val_batches=None if validate else 0,
        num_sanity_val_steps=0,
        gradient_clip_val=plan.gradient_clip,
        callbacks=[Monitor(plan, context.seed, checkpoint, hardware.checkpoint_every_s, progress)],
        logger=TensorBoardLogger(logs, name="", version="", default_hp_metric=False)
        if logs
        else False,
        # With its own environment, a fit inside a Slurm job is not taken for one of its ranks.
        plugins=[_Checkpoints(), LightningEnvironment()],
        deterministic="warn" if torch.cuda.is_available() else None,
        use_distributed_sampler=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


class _Checkpoints(TorchCheckpointIO):
    """Versioned checkpoints, written atomically and read without running any code."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        buffer = BytesIO()
        torch.save(checkpoint | {"batdl_checkpoint_version": CHECKPOINT_VERSION}, buffer)
        with atomic(Path(path)) as scratch:
            scratch.write_bytes(buffer.getvalue())

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        try:
            checkpoint: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
            raise BatdlError(f"{path} is damaged. Delete it to start that fit afresh.") from error
        if checkpoint["batdl_checkpoint_version"] > CHECKPOINT_VERSION:
            raise BatdlError(f"{path} was written by a newer batdl. Upgrade batdl.")
        return checkpoint


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide Lightning's banner and tips, which would repeat for every repeat and fold."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
