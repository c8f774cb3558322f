"""Building Lightning's `Trainer` for one network, from the `trainer` config and the plan."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import hydra
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins import CheckpointIO as AnyCheckpointIO
from lightning.pytorch.plugins import ClusterEnvironment
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies.launchers import _SubprocessScriptLauncher
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from batdl.errors import BatdlError
from batdl.training.checkpoints import CheckpointIO
from batdl.training.context import Context, Hardware
from batdl.training.devices import confined, settle
from batdl.training.monitor import Monitor
from batdl.training.settings import Training

_IN_PLAN = {"max_epochs": "epochs", "check_val_every_n_epoch": "validate_every"}
_LEVELS = {
    "pytorch": logging.WARNING,
    "fabric": logging.WARNING,
    "pytorch.callbacks": logging.INFO,  # these two speak only if the user asks for them
    "pytorch.profilers": logging.INFO,
}
_NO_VALIDATION = {"limit_val_batches": 0}


def with_trainer_options(plan: Training, hardware: Hardware) -> tuple[Training, Hardware]:
    """Move the `Trainer` arguments that the plan also has into the plan: they take precedence."""
    options, changes = dict(hardware.options), {}
    for option, setting in _IN_PLAN.items():
        if isinstance(options.get(option), int) and options[option] > 0:
            changes[setting] = options.pop(option)
    plan = replace(plan, **changes)
    plan = replace(plan, validate_every=min(plan.validate_every, plan.epochs))
    return plan, replace(hardware, options=options)


def new_trainer(
    context: Context,
    monitor: Monitor,
    loggers: Sequence[Logger] = (),
    callbacks: Sequence[Callback] = (),
    *,
    validate: bool,
) -> Trainer:
    """A quiet `Trainer` on the context's settled hardware, whose options have the last word."""
    hardware, plan, options = context.hardware, monitor.plan, dict(context.hardware.options)
    make = hydra.utils.get_object(options.pop("_target_")) if "_target_" in options else Trainer
    options = hydra.utils.instantiate(options, _convert_="all") if options else {}
    callbacks = [monitor, *callbacks, *_listed(options.pop("callbacks", None))]
    plugins = _listed(options.pop("plugins", None))
    # With its own environment, a fit inside a Slurm job is not taken for one of its ranks.
    for kind, ours in ((AnyCheckpointIO, CheckpointIO), (ClusterEnvironment, LightningEnvironment)):
        if not any(isinstance(plugin, kind) for plugin in plugins):
            plugins.append(ours())
    every: int | None = plan.validate_every // monitor.passes
    if "val_check_interval" in options:
        every = 1 if isinstance(options["val_check_interval"], float) else None
    arguments = {
        "accelerator": hardware.accelerator,
        "devices": hardware.devices,
        "strategy": hardware.strategy,
        "precision": hardware.precision,
        "max_epochs": plan.epochs // monitor.passes,
        "check_val_every_n_epoch": every,
        "num_sanity_val_steps": 0,
        "callbacks": callbacks,
        "logger": list(loggers) or False,
        "plugins": plugins,
        "default_root_dir": context.checkpoints,
        "deterministic": "warn" if hardware.accelerator == "cuda" else None,
        "use_distributed_sampler": False,
        "enable_checkpointing": any(isinstance(each, Checkpoint) for each in callbacks),
        "enable_progress_bar": any(isinstance(each, ProgressBar) for each in callbacks),
        "enable_model_summary": False,
    }
    try:
        trainer: Trainer = make(**arguments | options | ({} if validate else _NO_VALIDATION))
    except (MisconfigurationException, ValueError, TypeError, ImportError) as error:
        raise BatdlError(f"The trainer config does not work here: {error}") from error
    if isinstance(trainer.strategy.launcher, _SubprocessScriptLauncher):
        raise BatdlError(
            f"{type(trainer.strategy).__name__} would start the whole command again for each "
            "device. Use trainer.strategy=ddp, give the strategy start_method=spawn, or train "
            "the module of model.to_lightning in a script of your own."
        )
    return trainer


def require(hardware: Hardware) -> Hardware:
    """The settled hardware. Fails at once, and clearly, if the `trainer` config cannot work."""
    settled = settle(hardware)
    plan, rest = with_trainer_options(Training(), settled)
    with confined(settled), quiet():
        new_trainer(Context(hardware=rest), Monitor(plan, 0, None, 0.0, None), validate=False)
    return settled


@contextmanager
def quiet() -> Iterator[None]:
    """Hide Lightning's banner and tips, which would repeat for every repeat and fold."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in _LEVELS]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        for category in (PossibleUserWarning, DeprecationWarning, FutureWarning):
            warnings.filterwarnings("ignore", category=category, module=r"lightning\.")
        warnings.filterwarnings("ignore", ".*(available but not used|exists and is not empty)")
        for logger, level in zip(loggers, _LEVELS.values(), strict=True):
            logger.setLevel(level)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values())
    return list(value) if isinstance(value, list) else [value] * (value is not None)
