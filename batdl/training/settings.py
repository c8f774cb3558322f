"""The settings of a network's optimisation. They import without PyTorch."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from batdl.errors import BatdlError
from batdl.serial import Deferred

if TYPE_CHECKING:
    from torch.optim import Optimizer
    from torch.optim.lr_scheduler import LRScheduler


def _adam() -> Deferred:
    return Deferred({"_target_": "torch.optim.Adam", "_partial_": True, "lr": 1e-3})


@dataclass(frozen=True)
class Training:
    """How a network is optimised. An epoch is one pass over the training samples.

    Attributes:
        batch_size: None trains on all samples at once.
        optimizer: Called with the parameters.
        validate_every: Epochs between validations. The best validated weights are kept; with no
            validation cells, the last.
        patience: Stop after this many epochs without a better validation loss.
        cosine_decay: Lower the learning rate to zero along a half cosine.
        gradient_clip: The greatest norm of the gradient.
        scheduler: Called with the optimiser. It takes the place of `cosine_decay`.
        scheduler_interval: "step" steps the scheduler after each batch, not after each epoch.
    """

    epochs: int = 300
    batch_size: int | None = None
    optimizer: Callable[..., Optimizer] = field(default_factory=_adam)
    validate_every: int = 1
    patience: int | None = None
    cosine_decay: bool = False
    gradient_clip: float | None = None
    scheduler: Callable[..., LRScheduler] | None = None
    scheduler_interval: str | None = None

    def __post_init__(self) -> None:
        for name in ("epochs", "batch_size", "validate_every", "patience"):
            value = getattr(self, name)
            if value is None and name in ("batch_size", "patience"):
                continue
            if not isinstance(value, int) or value < 1:
                raise BatdlError(f"training.{name} must be a positive whole number, not {value}.")
        if self.scheduler is not None and not callable(self.scheduler):
            raise BatdlError(
                "training.scheduler must name a class, such as "
                "+model.training.scheduler._target_=torch.optim.lr_scheduler.StepLR, "
                f"not {self.scheduler}."
            )
        if self.scheduler_interval not in (None, "epoch", "step"):
            raise BatdlError(
                f"training.scheduler_interval must be epoch or step, not {self.scheduler_interval}."
            )

    @property
    def passes(self) -> int:
        """The longest stretch of epochs in which nothing but training has to happen."""
        return math.gcd(self.epochs, self.validate_every)
