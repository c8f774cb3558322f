"""What a sweep is to do. It is sent whole to every worker."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from omegaconf import DictConfig

from batdl.compat.ensemble.settings import with_keys_added
from batdl.compat.studies import EarlierStudy
from batdl.errors import BatdlError
from batdl.run.config import Setup, short_errors
from batdl.run.sweep.space import SAMPLERS, Point, Space
from batdl.run.sweep.study import SharedStudy


@dataclass(frozen=True)
class Plan:
    """The settings under `hydra.sweeper`, with the space, the folder and a way to compose."""

    space: Space
    compose: Callable[[Sequence[str]], DictConfig]
    folder: Path
    n_trials: int
    objective: str
    sampler: str
    folds: int
    prune: bool
    storage: str | None
    study_name: str | None
    earlier: EarlierStudy | None = None

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise BatdlError(f"hydra.sweeper.sampler must be one of {', '.join(SAMPLERS)}.")
        if self.sampler == "grid" and self.space.size() == math.inf:
            raise BatdlError("A grid cannot hold an interval(). Use choice() or range().")
        if self.n_trials < 1:
            raise BatdlError(f"hydra.sweeper.n_trials must be 1 or more, not {self.n_trials}.")
        if self.objective in ("coverage", "n_cells"):
            raise BatdlError(f"A study minimises an error, and {self.objective} is none.")

    def config_of(self, overrides: Sequence[str]) -> DictConfig:
        return self.compose(with_keys_added(overrides))

    def setup(self, point: Point) -> Setup:
        """The setup of the trial at this point."""
        with short_errors():
            config = self.config_of(words := self.space.overrides(point))
            setup = Setup.of(config, config.hydra)
            if self.earlier:
                return replace(setup, config=self.earlier.trial_config(setup.config, words))
            return setup

    def as_begun(self) -> Plan:
        """The plan for a study that may have trials already."""
        earlier = EarlierStudy.of(self.open().study, self.setup({}).config, self.folder)
        return replace(self, earlier=earlier)

    def open(self) -> SharedStudy:
        choices = self.setup({}).choices
        name = self.study_name or "-".join(choices[group] for group in ("model", "data", "split"))
        self.folder.mkdir(parents=True, exist_ok=True)
        url = self.storage or f"sqlite:///{self.folder.absolute() / 'study.db'}"
        return SharedStudy(url, name, self.prune)
