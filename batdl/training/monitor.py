"""The callback that watches a fit: best weights, patience, divergence, progress, checkpoints."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from torch import Tensor

from batdl.datamodules.tensors import Batch, batch_length
from batdl.errors import BatdlError
from batdl.training.checkpoints import VERSION, VERSION_KEY, mark_epochs_done
from batdl.training.loggers import log_row
from batdl.training.settings import Training

_BLOW_UP = 1e3  # a limit: a loss this many times the first one, and above one, has diverged

Steps = list[tuple[Mapping[str, Tensor], int]]
"""What each step returned, still on the device, and its number of samples."""


@dataclass
class History:
    """What is remembered of one network's training."""

    first_loss: float | None = None
    best_loss: float = math.inf
    best_epoch: int = 0
    best_weights: dict[str, Tensor] = field(default_factory=dict)


class Monitor(Callback):
    """Keeps the best validated weights, stops a stale or diverged fit, and saves `last.ckpt`.

    Its part of a checkpoint holds the best weights and the random state, which Lightning's own
    leaves out, so that a resumed fit ends where an uninterrupted one does.

    Args:
        passes: How many are packed into each of Lightning's epochs, if they are. The task then
            logs nothing, and this callback gives the loggers the rows that they would have had.
    """

    def __init__(
        self,
        plan: Training,
        seed: int,
        checkpoint: Path | None,
        checkpoint_every_s: float,
        progress: Callable[[float], None] | None,
        passes: int | None = None,
        keep_best: bool = True,
    ) -> None:
        self.plan, self.seed, self.progress = plan, seed, progress
        self.checkpoint, self.checkpoint_every_s = checkpoint, checkpoint_every_s
        self.packed, self.passes = passes is not None, passes or 1
        self.histories, self.finished, self.keep_best = [History()], False, keep_best
        self._random_state: Tensor | None = None
        self._train: Steps = []
        self._val: Steps = []
        self._saving = False

    def state_dict(self) -> dict[str, Any]:
        first, *others = map(vars, self.histories)
        state = {"finished": self.finished, "random": torch.get_rng_state()}
        return first | state | ({"others": others} if others else {})

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        state = dict(state_dict)
        self._random_state, self.finished = state.pop("random"), state.pop("finished")
        others = state.pop("others", [])
        self.histories = [History(**each) for each in (state, *others)]

    def on_train_start(self, trainer: Trainer, task: LightningModule) -> None:
        torch.manual_seed(self.seed + trainer.global_rank + trainer.current_epoch)
        if self._random_state is not None and trainer.is_global_zero:
            torch.set_rng_state(self._random_state.cpu())
        self._saved_at, self._first_epoch = time.monotonic(), trainer.current_epoch

    def on_train_epoch_start(self, trainer: Trainer, task: LightningModule) -> None:
        """Only now has the epoch before it ended for every callback and scheduler."""
        if self.checkpoint is None or self._train or trainer.current_epoch == self._first_epoch:
            return
        due = time.monotonic() - self._saved_at >= self.checkpoint_every_s
        if trainer.strategy.broadcast(due):
            self._save(trainer)

    def on_train_batch_end(
        self, trainer: Trainer, task: LightningModule, outputs: Any, batch: Batch, index: int
    ) -> None:
        if outputs:
            self._train.append(self._step(outputs, batch))

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        task: LightningModule,
        outputs: Any,
        batch: Batch,
        index: int,
        dataloader_idx: int = 0,
    ) -> None:
        if isinstance(outputs, Mapping) and not trainer.sanity_checking:
            self._val.append(self._step(outputs, batch))

    def on_validation_end(self, trainer: Trainer, task: LightningModule) -> None:
        if not self._val:
            return
        epoch, scores = self._epochs(trainer), _means(self._val, 1)
        self._val = []
        self._review(trainer, scores)
        if not self.keep_best:
            return
        for index, history in enumerate(self.histories):
            if (loss := float(scores["loss"][0, index])) < history.best_loss:
                history.best_loss, history.best_epoch = loss, epoch
                weights = self._weights(task, index)
                history.best_weights = {k: v.detach().clone() for k, v in weights.items()}
        waited = epoch - max(history.best_epoch for history in self.histories)
        if self.plan.patience and trainer.strategy.broadcast(waited >= self.plan.patience):
            trainer.should_stop = True

    def on_train_epoch_end(self, trainer: Trainer, task: LightningModule) -> None:
        epoch = self._epochs(trainer)
        last = epoch == self.plan.epochs or trainer.should_stop
        if epoch % self.plan.validate_every == 0 or last:
            self._review(trainer, None)
            if self.progress is not None:
                self.progress(min(epoch / self.plan.epochs, 1.0))

    def on_train_end(self, trainer: Trainer, task: LightningModule) -> None:
        self._review(trainer, None)
        for index, history in enumerate(self.histories):
            with torch.no_grad():
                for name, tensor in self._weights(task, index).items():
                    tensor.copy_(history.best_weights.get(name, tensor))
        self.finished = True

    def on_fit_end(self, trainer: Trainer, task: LightningModule) -> None:
        if self.checkpoint is not None and self.finished:
            self._save(trainer)

    def on_save_checkpoint(
        self, trainer: Trainer, task: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[VERSION_KEY] = VERSION
        if self._saving:
            mark_epochs_done(checkpoint, trainer.current_epoch * self.passes, self.passes)

    # What differs where the task holds several vectorised networks.

    def _step(self, outputs: Mapping[str, Any], batch: Batch) -> tuple[Mapping[str, Tensor], int]:
        names = outputs if self.packed else ["loss"]
        return {name: outputs[name].detach() for name in names}, batch_length(batch)

    def _weights(self, task: LightningModule, index: int) -> Mapping[str, Tensor]:
        """One network's own tensors, not copies."""
        return task.state_dict()

    def _loggers(self, trainer: Trainer, index: int) -> Sequence[Logger]:
        return trainer.loggers

    def _epochs(self, trainer: Trainer) -> int:
        """The passes made by the end of Lightning's present epoch."""
        return (trainer.current_epoch + 1) * self.passes

    def _review(self, trainer: Trainer, val: dict[str, np.ndarray] | None) -> None:
        """Check, and log if the task does not, the steps since the last review."""
        steps, self._train = self._train, []
        if not steps:
            return
        first, train = _means(steps[:1], 1)["loss"][0], _means(steps, 1)["loss"][0]
        for index, history in enumerate(self.histories):
            if history.first_loss is None:
                history.first_loss = float(first[index])
            loss = train[index] if not val or np.isfinite(val["loss"][0, index]) else math.nan
            diverged = not loss < _BLOW_UP * max(abs(history.first_loss), 1.0)
            if trainer.strategy.reduce_boolean_decision(diverged, all=False):
                raise BatdlError(
                    f"Training diverged: by epoch {self._epochs(trainer)} the loss went from "
                    f"{history.first_loss:.3g} to {loss:.3g}. Lower the learning rate "
                    "(model.training.optimizer.lr)."
                )
        if self.packed:
            self._log(trainer, steps, val)

    def _log(self, trainer: Trainer, steps: Steps, val: dict[str, np.ndarray] | None) -> None:
        """The rows of `Task._logged`, with Lightning's order, steps and `epoch` column."""
        each_pass = int(trainer.num_training_batches) // self.passes
        count, end = len(steps) // each_pass, self._epochs(trainer)
        train = _means(steps, count)
        rows = [("train", train, row, end - count + row) for row in range(count)]
        if val:
            rows.insert(-1, ("val", val, 0, end - 1))
        for index in range(len(self.histories)):
            for logger in self._loggers(trainer, index):
                for stage, means, row, epoch in rows:
                    scalars = {f"{stage}/{k}": float(v[row, index]) for k, v in means.items()}
                    log_row(logger, scalars | {"epoch": epoch}, (epoch + 1) * each_pass - 1)

    def _save(self, trainer: Trainer) -> None:
        assert self.checkpoint is not None
        for index in range(len(self.histories)):
            for logger in self._loggers(trainer, index):
                logger.save()
        self._saving = True
        trainer.save_checkpoint(self.checkpoint, weights_only=False)
        self._saving, self._saved_at = False, time.monotonic()


def _means(steps: Steps, parts: int) -> dict[str, np.ndarray]:
    """For each name, (parts, networks) means over equal runs of steps, weighted by samples."""
    weights = np.reshape([count for _, count in steps], (parts, -1, 1))
    means = {}
    for name in steps[0][0]:
        values = torch.stack([each[name] for each, _ in steps]).cpu().double().numpy()
        weighted = values.reshape(*weights.shape[:2], -1) * weights
        means[name] = weighted.sum(axis=1) / weights.sum(axis=1)
    return means
