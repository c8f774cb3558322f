"""What a sweep is to do. It is sent whole to every worker."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from batdl.catalog import with_stable_names
from batdl.errors import BatdlError
from batdl.run.config import Setup, as_before_version_3, completed, key_of, short_errors
from batdl.run.stored import targets, vet_config
from batdl.run.sweep.space import SAMPLERS, Point, Space
from batdl.run.sweep.study import VERSION, SharedStudy

log = logging.getLogger(__name__)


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
    former_model: dict[str, Any] | None = None
    version: int = VERSION

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            raise BatdlError(f"hydra.sweeper.sampler must be one of {', '.join(SAMPLERS)}.")
        if self.sampler == "grid" and self.space.size() == math.inf:
            raise BatdlError("A grid cannot hold an interval(). Use choice() or range().")
        if self.n_trials < 1:
            raise BatdlError(f"hydra.sweeper.n_trials must be 1 or more, not {self.n_trials}.")
        if self.objective in ("coverage", "n_cells"):
            raise BatdlError(f"A study minimises an error, and {self.objective} is none.")

    def setup(self, point: Point) -> Setup:
        """The setup of the trial at this point."""
        with short_errors():
            config = self.compose(words := self.space.overrides(point))
            setup = Setup.of(config, config.hydra)
            former = setup.config
            if self.former_model is not None:
                former = completed(OmegaConf.to_container(former) | {"model": self.former_model})  # type: ignore[operator]
                for key in (key for key in map(key_of, words) if key.startswith("model.")):
                    OmegaConf.update(former, key, OmegaConf.select(setup.config, key), merge=False)
            return replace(
                setup, config=as_before_version_3(former) if self.version < 3 else former
            )

    def as_begun(self) -> Plan:
        """A study of an earlier release goes on with that release's split and model defaults.

        Its trials would otherwise score different cells, or two different models.
        """
        study = self.open().study
        known = with_stable_names(study.user_attrs.get("batdl"))
        if not known or known["version"] >= VERSION or not study.trials:
            return self
        begun = replace(self, version=known["version"])
        former, now = known["config"]["model"], self.setup({}).config.model
        if former.get("_target_") != now.get("_target_"):
            return begun
        named = [name for _, name in targets(OmegaConf.to_container(now))]
        vet_config({"model": former}, self.folder, named)
        log.info("This study goes on with the model's settings that it began with.")
        return replace(begun, former_model=former)

    def open(self) -> SharedStudy:
        choices = self.setup({}).choices
        name = self.study_name or "-".join(choices[group] for group in ("model", "data", "split"))
        self.folder.mkdir(parents=True, exist_ok=True)
        url = self.storage or f"sqlite:///{self.folder.absolute() / 'study.db'}"
        return SharedStudy(url, name, self.prune)
