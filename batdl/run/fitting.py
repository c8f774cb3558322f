"""Fitting a run's model on each repeat and fold: the device, the processes, and saving each fit."""

from __future__ import annotations

import copy
import dataclasses
import logging
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from batdl.atomic import write_text
from batdl.evaluation.splits import Fold
from batdl.models.base import Model, load_model
from batdl.preprocess.labels import Example
from batdl.run.config import Setup, build_hardware
from batdl.run.parallel import Report, run_all
from batdl.run.tracking import Group
from batdl.training.context import Context, Hardware
from batdl.training.settings import Training

log = logging.getLogger(__name__)

T = TypeVar("T")

# Limits. Fewer fits are done sooner by a core each, and larger groups leave workers idle.
_FEWEST_VECTORIZED_ON_CPU = 8
_MOST_VECTORIZED = {"cpu": 5, "cuda": 32}


@dataclass(frozen=True)
class Fit:
    """One training of the model."""

    repeat: int
    fold_index: int
    fold: Fold

    @property
    def name(self) -> str:
        return f"repeat{self.repeat}-fold{self.fold_index}"


class Fitter:
    """Fits copies of a model. It fails at once if the `trainer` config cannot work.

    Args:
        folder: The run folder. Without one, nothing is written and nothing can be resumed.
    """

    def __init__(self, setup: Setup, model: Model, folder: Path | None = None) -> None:
        self.setup, self.model, self.folder = setup, model, folder
        self.loggers = Group.of(setup.config, "logger", folder)
        self.callbacks = Group.of(setup.config, "callbacks", folder)
        self.has_network = has_network(model)
        self.hardware = _settled(build_hardware(setup.config), self.has_network)
        if self.has_network:
            self.callbacks("check")
        elif unread := [
            *(f"callbacks.{name}" for name in self.callbacks.nodes),
            *(f"trainer.{name}" for name in self.hardware.options),
        ]:
            name = setup.choices["model"]
            log.warning("model=%s trains no network, so nothing reads %s.", name, ", ".join(unread))

    def run(self, fits: Sequence[Fit], then: Callable[[Fit, Model], T]) -> list[T]:
        """Do every fit that is not done yet, and call `then` with each, in its process."""
        jobs = [partial(self._run_group, group, then) for group in self._groups(fits)]
        count = f"{len(fits)} fit{'s' * (len(fits) > 1)}"
        title = f"Training {self.setup.choices['model']} ({count}) on {self._device()}"
        hardware = self.hardware if self.has_network else replace(self.hardware, **_ONE_CPU)
        parts = run_all(jobs, self.setup.config.workers, hardware, title)
        return [result for part in parts for result in part]

    def run_one(self, fit: Fit, then: Callable[[Fit, Model], T]) -> T:
        """The same for one fit, in this process and with no progress bar."""
        return self._run_group([fit], then, None)[0]

    def model_folder(self, fit: Fit) -> Path:
        assert self.folder is not None
        return self.folder / "fits" / fit.name / "model"

    def _groups(self, fits: Sequence[Fit]) -> list[Sequence[Fit]]:
        """The fits to vectorise together. They do not depend on the workers, so no result does."""
        hardware, size = self.hardware, _MOST_VECTORIZED.get(self.hardware.accelerator, 1)
        if (
            not hardware.stack
            or not getattr(self.model, "vectorizable", False)
            or not type(self.model).__module__.startswith("batdl.")
            or (hardware.accelerator == "cpu" and len(fits) < _FEWEST_VECTORIZED_ON_CPU)
            or (hardware.strategy, str(hardware.precision)[:2]) != ("auto", "32")
            or set(hardware.options) - {"max_epochs", "check_val_every_n_epoch"}
            or self.callbacks
            or not self.loggers.may_run_side_by_side
        ):
            return [[fit] for fit in fits]
        from batdl.training.vectorized import keeps_networks_apart

        plan: Training = vars(self.model)["training"]
        count = math.ceil(len(fits) / size) if keeps_networks_apart(plan) else len(fits)
        edges = [len(fits) * index // count for index in range(count + 1)]
        return [fits[start:end] for start, end in pairwise(edges)]

    def _run_group(
        self, fits: Sequence[Fit], then: Callable[[Fit, Model], T], progress: Report | None
    ) -> list[T]:
        with _threads(self.hardware.threads):
            done = [self.folder is not None and self.model_folder(f).is_dir() for f in fits]
            if all(done):
                models = [load_model(self.model_folder(fit)) for fit in fits]
            else:
                contexts = [self._context(fit, progress) for fit in fits]
                models = self._fitted(fits, contexts)
                for fit, model, context, saved in zip(fits, models, contexts, done, strict=True):
                    if self.folder and not saved:
                        devices = ", ".join(sorted(context.trained_on)) or "CPU"
                        write_text(self.model_folder(fit).with_name("device.txt"), devices)
                        model.save(self.model_folder(fit))
            return [then(fit, model) for fit, model in zip(fits, models, strict=True)]

    def _fitted(self, fits: Sequence[Fit], contexts: Sequence[Context]) -> list[Model]:
        cells = dict.fromkeys(cell for fit in fits for cell in (*fit.fold.train, *fit.fold.val))
        examples = {cell: self.model.example(cell) for cell in cells}
        work: list[tuple[Any, list[Example], list[Example], Context]] = [
            (
                copy.deepcopy(self.model),
                [examples[cell] for cell in fit.fold.train],
                [examples[cell] for cell in fit.fold.val],
                context,
            )
            for fit, context in zip(fits, contexts, strict=True)
        ]
        if len(work) == 1:
            model, *arguments = work[0]
            model.fit_examples(*arguments)
            return [model]
        from batdl.training.vectorized import train_together

        tasks = train_together([model.begin(*arguments) for model, *arguments in work])
        return [model.adopt(task) for (model, *_), task in zip(work, tasks, strict=True)]

    def _context(self, fit: Fit, progress: Report | None) -> Context:
        return Context(
            seed=self.setup.config.seed + fit.repeat,
            hardware=self.hardware,
            checkpoints=self.folder and self.folder / "checkpoints" / fit.name,
            progress=progress,
            name=fit.name,
            loggers=self.loggers or None,
            callbacks=self.callbacks or None,
        )

    def _device(self) -> str:
        if not self.has_network:
            return "CPU"
        from batdl.training.devices import device_name

        return device_name(self.hardware)


_ONE_CPU: dict[str, Any] = {"accelerator": "cpu", "devices": 1, "strategy": "auto"}


def has_network(settings: Any) -> bool:
    """Whether a model has `Training` settings, or may train a network of the user's without."""
    if isinstance(settings, dict):
        return any(map(has_network, settings.values()))
    if not dataclasses.is_dataclass(settings):
        return False
    if not type(settings).__module__.startswith("batdl.") and "torch" in sys.modules:
        return True
    fields = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    return isinstance(settings, Training) or has_network(fields)


def _settled(hardware: Hardware, neural: bool) -> Hardware:
    """A model with no network needs no `Trainer`, unless there are settings of one to check."""
    usual = Hardware(hardware.accelerator, threads=hardware.threads, stack=hardware.stack)
    if not neural and hardware.accelerator in ("auto", "cpu") and hardware == usual:
        return hardware
    from batdl.training.trainer import require

    return require(hardware)


@contextmanager
def _threads(count: int) -> Iterator[None]:
    torch = sys.modules.get("torch")
    before = torch and torch.get_num_threads()
    if torch:
        torch.set_num_threads(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        if torch:
            torch.set_num_threads(before)
