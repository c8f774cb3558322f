"""Studies that an earlier release began, which go on with its split and its model's defaults.

Their trials would otherwise score different cells, or two different models.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
from omegaconf import DictConfig, OmegaConf

from batdl.catalog import with_stable_names
from batdl.compat.runs import config_as_run
from batdl.run.config import completed, key_of
from batdl.run.stored import targets, vet_config
from batdl.run.sweep.study import VERSION

log = logging.getLogger(__name__)

SEARCH_SPACES = {
    "ensemble": {
        "model.members.process.power": "interval(-1, 0)",
        "model.members.process_detail.power": "interval(-1, 0)",
        "model.members.linear_fade.near": "tag(log, interval(0.1, 4))",
        "model.members.trees.near": "interval(0, 3)",
        "model.members.pairs.hidden_size": "choice(8, 16, 32)",
        "model.members.pairs.input_noise": "interval(0, 0.5)",
        "model.members.pairs.training.optimizer.weight_decay": "tag(log, interval(0.03, 3))",
    }
}
"""The options of `sweep` that have changed since, as those studies searched them."""


@dataclass(frozen=True)
class EarlierStudy:
    """What a study began with.

    Attributes:
        model: Its `model` node, unless the command now names another class.
    """

    version: int
    model: dict[str, Any] | None = None

    @classmethod
    def of(cls, study: optuna.Study, config: DictConfig, folder: Path) -> EarlierStudy | None:
        """None for a study of this release, or one with no trial. `config` is the command's."""
        known = with_stable_names(study.user_attrs.get("batdl"))
        if not known or known["version"] >= VERSION or not study.trials:
            return None
        model = known["config"]["model"]
        if model.get("_target_") != config.model.get("_target_"):
            return cls(known["version"])
        named = [name for _, name in targets(OmegaConf.to_container(config.model))]
        vet_config({"model": model}, folder, named)
        log.info("This study goes on with the model's settings that it began with.")
        return cls(known["version"], model)

    def trial_config(self, composed: DictConfig, overrides: Sequence[str]) -> DictConfig:
        """What the earlier release would have composed from a trial's overrides."""
        config = composed
        if self.model is not None:
            plain: Any = OmegaConf.to_container(composed)
            config = completed(plain | {"model": self.model})
            for key in (key for key in map(key_of, overrides) if key.startswith("model.")):
                OmegaConf.update(config, key, OmegaConf.select(composed, key), merge=False)
        return config_as_run(config, self.version)
