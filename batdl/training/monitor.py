"""The callback that watches a fit: logs, best weights, early stopping, divergence, checkpoints."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from batdl.datamodules.tensors import Batch, batch_length
from batdl.errors import BatdlError
from batdl.training.task import Training

_BLOW_UP = 1e3  # a loss this many times the first one, and above one, has diverged


class _Means:
    """Running means, weighted by batch size, that stay on the device until they are read."""

    def __init__(self) -> None:
        self.batches: list[tuple[dict[str, Tensor], int]] = []

    def add(self, values: dict[str, Tensor], batch: Batch) -> None:
        self.batches.append(({k: v.detach() for k, v in values.items()}, batch_length(batch)))

    def take(self) -> dict[str, float]:
        means: dict[str, float] = defaultdict(float)
        total = sum(count for _, count in self.batches)
        for values, count in self.batches:
            for name, value in values.items():
                means[name] += float(value) * count / total
        self.batches.clear()
        return dict(means)


class Monitor(Callback):
    """Does at the end of every `validate_every` epochs what several stock callbacks would.

    Its part of a checkpoint holds the best weights and the random state, which Lightning's own
    leaves out, so that a resumed fit ends where an uninterrupted one does.
    """

    def __init__(
        self,
        plan: Training,
        seed: int,
        checkpoint: Path | None,
        checkpoint_every_s: float,
        progress: Callable[[float], None] | None,
    ) -> None:
        self.plan, self.seed, self.progress = plan, seed, progress
        self.checkpoint, self.checkpoint_every_s = checkpoint, checkpoint_every_s
        self.first_loss: float | None = None
        self.best_loss, self.best_epoch = math.inf, 0
        self.best_weights: dict[str, Tensor] = {}
        self.finished = False
        self._random_state: Tensor | None = None
        self._train, self._val = _Means(), _Means()

    def state_dict(self) -> dict[str, Any]:
        kept = ("first_loss", "best_loss", "best_epoch", "best_weights", "finished")
        return {name: getattr(self, name) for name in kept} | {"random": torch.get_rng_state()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        state = dict(state_dict)
        self._random_state = state.pop("random")
        vars(self).update(state)

    def on_train_start(self, trainer: Trainer, task: LightningModule) -> None:
        torch.manual_seed(self.seed + trainer.global_rank + trainer.current_epoch)
        if self._random_state is not None and trainer.is_global_zero:
            torch.set_rng_state(self._random_state.cpu())
        self._saved_at = time.monotonic()

    def on_train_batch_end(
        self, trainer: Trainer, task: LightningModule, outputs: Any, batch: Batch, index: int
    ) -> None:
        if self.first_loss is None:
            self.first_loss = float(outputs["loss"])
        self._train.add(outputs, batch)

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        task: LightningModule,
        outputs: Any,
        batch: Batch,
        index: int,
        loader: int = 0,
    ) -> None:
        self._val.add(outputs, batch)

    def on_train_epoch_end(self, trainer: Trainer, task: LightningModule) -> None:
        epoch = (trainer.current_epoch + 1) * self.plan.passes
        if epoch % self.plan.validate_every and epoch < self.plan.epochs:
            return
        train, val = self._train.take(), self._val.take()
        self._refuse_divergence(trainer, epoch, train["loss"], val.get("loss", 0.0))
        if val and val["loss"] < self.best_loss:
            self.best_loss, self.best_epoch = val["loss"], epoch
            self.best_weights = {k: v.detach().clone() for k, v in task.state_dict().items()}
        if trainer.logger is not None:
            scalars = {f"train/{k}": v for k, v in train.items()}
            trainer.logger.log_metrics(scalars | {f"val/{k}": v for k, v in val.items()}, epoch)
        if self.progress is not None:
            self.progress(epoch / self.plan.epochs)

        stale = bool(val) and epoch - self.best_epoch >= (self.plan.patience or math.inf)
        self.finished = trainer.strategy.broadcast(stale or epoch == self.plan.epochs)
        if self.finished:
            trainer.should_stop = True
            if self.best_weights:
                task.load_state_dict(self.best_weights)
        due = time.monotonic() - self._saved_at >= self.checkpoint_every_s
        if self.checkpoint is not None and (self.finished or trainer.strategy.broadcast(due)):
            trainer.save_checkpoint(self.checkpoint, weights_only=False)
            self._saved_at = time.monotonic()

    def _refuse_divergence(self, trainer: Trainer, epoch: int, loss: float, val: float) -> None:
        limit = _BLOW_UP * max(abs(self.first_loss or 0.0), 1.0)
        diverged = not (loss < limit and math.isfinite(val))
        if trainer.strategy.reduce_boolean_decision(diverged, all=False):
            raise BatdlError(
                f"Training diverged: by epoch {epoch} the loss went from {self.first_loss:.3g} to "
                f"{loss if math.isfinite(val) else val:.3g}. Lower the learning rate "
                "(model.training.optimizer.lr)."
            )
