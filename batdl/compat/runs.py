"""Run folders and studies' `best.yaml` from before version 3 of their formats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf

from batdl.run.config import key_of
from batdl.run.plugins import config_folders

_PAPER_MODELS = [f"batdl.catalog.{kind}Model" for kind in ("Trajectory", "Autoencoder", "PowerLaw")]


def config_as_run(config: DictConfig, version: int) -> DictConfig:
    """The config that makes this release choose the cells and inputs that a stored run did.

    Before version 3, a run split only the cells that its model could use, and a paper's model
    read no inputs but the paper's.
    """
    if version >= 3:
        return config
    plain: Any = OmegaConf.to_container(config)
    if plain["model"].get("_target_") in _PAPER_MODELS:
        plain["model"]["input_set"] = "paper"
    return DictConfig(plain | {"split_first": False})


def overrides_to_check(overrides: Sequence[str], facts: Mapping[str, Any]) -> Sequence[str]:
    """Of a resuming command's overrides, those to compose and compare with the run's config.

    A run from before version 3 is not held to its own, which now compose other defaults.
    """
    if facts.get("version", 0) >= 3:
        return overrides
    return [word for word in overrides if word not in facts["overrides"]]


def config_as_studied(config: DictConfig, hydra_config: Any) -> DictConfig:
    """A job's config. If that is the `best.yaml` of an earlier study, it gets that study's split.

    Under today's split, its test cells would include some that chose its settings.
    """
    is_best = hydra_config.job.config_name in ("best", "best.yaml")
    if not is_best or "split_first" in map(key_of, hydra_config.overrides.task):
        return config
    for folder in config_folders(hydra_config.runtime.config_sources):
        path = Path(folder.removeprefix("file://"))
        if (path / "best.yaml").is_file() and (path / "trials.csv").is_file():
            current = "split_first" in yaml.safe_load((path / "best.yaml").read_bytes())
            return config if current else config_as_run(config, version=2)
    return config
