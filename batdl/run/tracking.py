"""The `logger` and `callbacks` config groups: new loggers and callbacks for each network."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import hydra
from filelock import FileLock
from omegaconf import DictConfig, OmegaConf

from batdl.errors import BatdlError
from batdl.run.config import build, entries
from batdl.serial import flatten

# A logger's extra, and what keeps its library from reporting on itself to its maker.
_EXTRAS = {
    "WandbLogger": ("wandb", {"WANDB_ERROR_REPORTING": "false", "WANDB_SILENT": "true"}),
    "MLFlowLogger": ("mlflow", {"MLFLOW_DISABLE_TELEMETRY": "true"}),
}
_NEED_A_FOLDER = ("LearningRateMonitor", "DeviceStatsMonitor", "ModelCheckpoint")
_SQLITE = "sqlite:///"
_ON_FILES_ALONE = ("TensorBoardLogger", "CSVLogger")


@dataclass(frozen=True)
class Group:
    """A group's entries. Calling it with a fit's name builds them.

    In their text, `{fit}` stands for that name, `{run}` for the run folder and `{run_name}` for
    the last part of it.
    """

    key: str
    nodes: dict[str, dict[str, Any]]
    folder: Path | None

    @classmethod
    def of(cls, config: DictConfig, key: str, folder: Path | None) -> Group:
        """Without a folder, as in a study's trials, only what could change a score is kept."""
        nodes = entries(config, key)[0]
        for name, node in nodes.items():
            package, environment = _EXTRAS.get(_kind(node), ("", {}))
            if package and find_spec(package) is None:
                raise BatdlError(
                    f'{key}.{name} needs the package {package}: pip install "batdl[{package}]".'
                )
            for variable, value in environment.items():
                os.environ.setdefault(variable, value)
            if package == "mlflow" and node.get("tracking_uri", "") is None:
                # Not in the stored config: the address may hold a password.
                shared = f"{_SQLITE}{Path('mlflow.db').absolute()}"
                node["tracking_uri"] = os.environ.get("MLFLOW_TRACKING_URI") or shared
        if folder is None:
            kept = {n: node for n, node in nodes.items() if _kind(node) not in _NEED_A_FOLDER}
            nodes = kept if key == "callbacks" else {}
        return cls(key, nodes, folder and folder.absolute())

    def __bool__(self) -> bool:
        return bool(self.nodes)

    @property
    def may_run_side_by_side(self) -> bool:
        """Whether the loggers of several fits can be open at once."""
        return all(
            node["_target_"].startswith("lightning.") and _kind(node) in _ON_FILES_ALONE
            for node in self.nodes.values()
        )

    def __call__(self, fit: str) -> list[Any]:
        from lightning import Callback
        from lightning.pytorch.loggers import Logger

        kind, built = Callback if self.key == "callbacks" else Logger, []
        for name, node in self.nodes.items():
            if kind is Logger and _lacks_folder(node):
                node = node | {"save_dir": "{run}/logs/{fit}"}
            built.append(self._build(self._filled(node, fit)))
            if not isinstance(built[-1], kind):
                raise BatdlError(
                    f"{self.key}.{name} must be a {kind.__name__} of lightning.pytorch, and "
                    f"{node['_target_']} is not."
                )
        return built

    def _build(self, node: dict[str, Any]) -> Any:
        if _kind(node) != "MLFlowLogger" or self.folder is None:
            return build(node)
        lock, uri = self.folder / ".mlflow.lock", str(node.get("tracking_uri"))
        if uri.startswith(_SQLITE):  # which other runs may share
            lock = Path(f"{uri.removeprefix(_SQLITE)}.lock")
        with FileLock(lock):  # the first fit creates tables and experiment
            logger = build(node)
            _ = logger.experiment
        return logger

    def _filled(self, value: Any, fit: str) -> Any:
        if isinstance(value, dict):
            return {key: self._filled(item, fit) for key, item in value.items()}
        if isinstance(value, list):
            return [self._filled(item, fit) for item in value]
        if isinstance(value, str):
            run = self.folder or Path()
            for field, text in (("{fit}", fit), ("{run_name}", run.name), ("{run}", str(run))):
                value = value.replace(field, text)
        return value


def log_scores(
    config: DictConfig,
    folder: Path,
    name: str,
    scores: Mapping[str, float],
    choices: Mapping[str, str] | None = None,
) -> None:
    """Give a run's or a trial's settings and scores to the loggers, as a fit of this name.

    TensorBoard is left out, since `report.board` writes them for its hyperparameter view.
    """
    group = Group.of(config, "logger", folder)
    nodes = {n: node for n, node in group.nodes.items() if _kind(node) != "TensorBoardLogger"}
    if not nodes:
        return
    from batdl.training.context import Context
    from batdl.training.loggers import loggers_of

    settings: Any = OmegaConf.to_container(config)
    del settings["logger"]
    with loggers_of(Context(name=name, loggers=Group("logger", nodes, group.folder))) as loggers:
        for logger in loggers:
            logger.log_hyperparams(flatten(settings) | flatten({"choice": choices or {}}))
            logger.log_metrics({k.replace("@", "_at_"): v for k, v in scores.items()}, 0)
            logger.finalize("success")


def _kind(node: Mapping[str, Any]) -> str:
    return str(node["_target_"]).rpartition(".")[2]


def _lacks_folder(node: Mapping[str, Any]) -> bool:
    try:
        takes = inspect.signature(hydra.utils.get_object(node["_target_"])).parameters
    except (ImportError, ValueError, TypeError):
        return False  # building it gives the error
    return "save_dir" in takes and "save_dir" not in node and "_args_" not in node
