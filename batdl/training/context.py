"""Where and how one fit runs, as opposed to what it fits. It imports without PyTorch."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Hardware:
    """The `trainer` config group.

    Attributes:
        options: Any other arguments of Lightning's `Trainer`. Hydra builds those that have a
            `_target_`, afresh for each network.
        stack: Whether a run may vectorise several fits, which is faster and rounds differently.
    """

    accelerator: str = "auto"
    devices: int | str | list[int] = 1
    strategy: str = "auto"
    precision: str | int = "32-true"
    threads: int = 1
    checkpoint_every_s: float = 30.0
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    stack: bool = True


@dataclass(frozen=True)
class Context:
    """The seed, the hardware and the outputs of one fit.

    Attributes:
        checkpoints: A folder to save checkpoints in and to resume from.
        tensorboard: A folder for TensorBoard events.
        progress: Called with the share, 0 to 1, of the fit that is done.
        name: Of the fit, and of its stage after a slash.
        loggers, callbacks: Called with that name, they make those of one network's `Trainer`.
        trained_on: Gains the name of each device that trains a network.
    """

    seed: int = 0
    hardware: Hardware = field(default_factory=Hardware)
    checkpoints: Path | None = None
    tensorboard: Path | None = None
    progress: Callable[[float], None] | None = None
    name: str = "fit"
    loggers: Callable[[str], list[Any]] | None = None
    callbacks: Callable[[str], list[Any]] | None = None
    trained_on: set[str] = field(default_factory=set, compare=False)

    def report(self, share: float) -> None:
        if self.progress is not None:
            self.progress(share)

    def stage(self, name: str, index: int = 0, count: int = 1) -> Context:
        """The context of part `index` of `count`, with a seed and folders of its own.

        A model that trains several networks gives each a stage with a different name.
        """
        return replace(
            self,
            seed=zlib.crc32(f"{self.seed}/{name}".encode()) % 2**31,
            checkpoints=self.checkpoints and self.checkpoints / name,
            tensorboard=self.tensorboard and self.tensorboard / name,
            progress=lambda share: self.report((index + share) / count),
            name=f"{self.name}/{name}",
        )
