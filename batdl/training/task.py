"""The LightningModule under every network, and the settings of its optimisation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from batdl.datamodules.tensors import Batch, batch_length
from batdl.errors import BatdlError


@dataclass(frozen=True)
class Training:
    """How a network is optimised.

    Attributes:
        batch_size: None trains on all samples at once.
        validate_every: Epochs between validations. The best validated weights are kept; with no
            validation cells, the last.
        patience: Stop after this many epochs without a better validation loss.
        cosine_decay: Lower the learning rate to zero along a half cosine.
        gradient_clip: The greatest norm of the gradient.
    """

    epochs: int = 300
    batch_size: int | None = None
    optimizer: Callable[..., torch.optim.Optimizer] = field(
        default_factory=lambda: partial(torch.optim.Adam, lr=1e-3)
    )
    validate_every: int = 1
    patience: int | None = None
    cosine_decay: bool = False
    gradient_clip: float | None = None

    def __post_init__(self) -> None:
        for name in ("epochs", "batch_size", "validate_every", "patience"):
            value = getattr(self, name)
            if value is None and name in ("batch_size", "patience"):
                continue
            if not isinstance(value, int) or value < 1:
                raise BatdlError(f"training.{name} must be a positive whole number, not {value}.")

    @property
    def passes(self) -> int:
        """The epochs that run as one of Lightning's, which takes time to begin and to end."""
        return math.gcd(self.epochs, self.validate_every)


class Task(LightningModule):
    """A network with its loss. A subclass defines `forward(batch)` and `losses(batch)`."""

    plan: Training
    steps_per_pass = 1

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """The scalar to minimise under "loss", and any other scalars worth plotting."""
        raise NotImplementedError

    def scores(self, batch: Batch) -> dict[str, Tensor]:
        """The same for validation cells; "loss" decides which weights are kept."""
        return self.losses(batch)

    def training_step(self, batch: Batch, index: int) -> dict[str, Tensor]:
        return self.losses(batch)

    def validation_step(self, batch: Batch, index: int) -> dict[str, Tensor]:
        return self.scores(batch)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimizer = self.plan.optimizer(self.parameters())
        if not self.plan.cosine_decay:
            return optimizer
        decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, self.plan.epochs)
        return {
            "optimizer": optimizer,
            "lr_scheduler": {
                "scheduler": decay,
                "interval": "step",
                "frequency": self.steps_per_pass,
            },
        }

    def infer(self, batch: Batch, chunk: int = 256) -> np.ndarray:
        """`forward` without gradients or dropout, on the module's device, as float64."""
        self.eval()
        outputs = []
        with torch.inference_mode():
            for start in range(0, batch_length(batch), chunk):
                part = {name: t[start : start + chunk].to(self.device) for name, t in batch.items()}
                outputs.append(self(part).cpu().double().numpy())
        return np.concatenate(outputs)

    def load_arrays(self, state: Mapping[str, Any]) -> Self:
        """Load a `state_dict` whose tensors may have become NumPy arrays."""
        self.load_state_dict({name: torch.as_tensor(array) for name, array in state.items()})
        return self
