"""A run's folder: claiming it, recording what the run is, and reading it back."""

from __future__ import annotations

import json
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from filelock import FileLock, Timeout
from omegaconf import DictConfig, OmegaConf

from batdl import __version__
from batdl.atomic import write_text
from batdl.compat.runs import config_as_run
from batdl.errors import BatdlError
from batdl.run.config import Setup, completed

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "batdl-run"
VERSION = 3
_PACKAGES = (
    "torch lightning torchmetrics hydra-core omegaconf numpy scipy scikit-learn pandas h5py optuna"
)


@dataclass(frozen=True)
class Run:
    """A run folder. `metrics.json` is written last, so a run that has it is finished."""

    folder: Path

    def __post_init__(self) -> None:
        object.__setattr__(self, "folder", Path(self.folder))

    @property
    def metrics(self) -> dict[str, dict[str, float]]:
        """For each set, each metric by name."""
        return self._result("metrics.json")

    @property
    def baseline_metrics(self) -> dict[str, dict[str, float]]:
        """The same for the `mean` baseline, on the same cells."""
        return self._result("baseline_metrics.json")

    @property
    def protocol_baseline_metrics(self) -> dict[str, dict[str, float]]:
        """The same for the `protocol_median` baseline. Empty if the run did not score it."""
        name = "protocol_baseline_metrics.json"
        return self._result(name) if (self.folder / name).is_file() else {}

    @property
    def predictions(self) -> pd.DataFrame:
        import pandas as pd

        self._require_finished()
        return pd.read_csv(self.folder / "predictions.csv", converters={"cell_id": str})

    @property
    def finished(self) -> bool:
        return (self.folder / "metrics.json").is_file()

    @property
    def started(self) -> bool:
        return (self.folder / "run.json").is_file()

    @property
    def facts(self) -> dict[str, Any]:
        """`run.json`: the command, the package versions, the data's hash, and how it trained."""
        if not self.started:
            raise BatdlError(f"{self.folder} is not a run folder: it has no run.json.")
        facts = self._json("run.json")
        if facts.get("version", 0) > VERSION:
            raise BatdlError(f"{self.folder} was written by a newer batdl. Upgrade batdl.")
        return facts

    @property
    def setup(self) -> Setup:
        facts = self.facts
        try:
            config = OmegaConf.load(self.folder / "config.yaml")
        except (OSError, yaml.YAMLError) as error:
            raise BatdlError(
                f"{self.folder / 'config.yaml'} is missing or damaged. Restore it, or train again."
            ) from error
        assert isinstance(config, DictConfig)
        config = config_as_run(completed(OmegaConf.to_container(config)), facts.get("version", 0))
        return Setup(config, facts["choices"], facts["overrides"])

    def _result(self, name: str) -> dict[str, Any]:
        self._require_finished()
        return self._json(name)

    def _require_finished(self) -> None:
        if self.facts and not self.finished:
            raise BatdlError(
                f"{self.folder} is not finished. Run `batdl train resume={self.folder}`."
            )

    def _json(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / name).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError) as error:
            raise BatdlError(
                f"{self.folder / name} is missing or damaged. Restore it, or train again."
            ) from error


@contextmanager
def claim(run: Run) -> Iterator[None]:
    """Hold the folder against other processes, and sweep up what a killed one left."""
    run.folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(run.folder / ".lock", timeout=5):
            for path in list(run.folder.rglob(".*.partial")) if run.started else []:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            yield
    except Timeout as error:
        raise BatdlError(f"Another process is working in {run.folder}. Wait for it.") from error


def begin(run: Run, setup: Setup) -> None:
    """Record the setup, which is all that resuming needs."""
    if run.finished or (run.folder / "fits").exists():
        raise BatdlError(
            f"{run.folder} holds a run already. Choose another folder, delete this one, or finish "
            f"it with resume={run.folder}."
        )
    if run.started:  # an attempt that finished no fit, perhaps with other settings
        for name in ("checkpoints", "tensorboard"):
            shutil.rmtree(run.folder / name, ignore_errors=True)
    elif taken := [n for n in ("config.yaml", "model", "checkpoints") if (run.folder / n).exists()]:
        raise BatdlError(f"{run.folder} has a {taken[0]} of its own. Choose another folder.")
    facts = {
        "format": FORMAT,
        "version": VERSION,
        "choices": setup.choices,
        "overrides": setup.overrides,
        "working_folder": str(Path.cwd()),
        "packages": {"batdl": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES.split()},
    }
    write_text(run.folder / "config.yaml", OmegaConf.to_yaml(setup.config))
    write_json(run.folder / "run.json", facts)


def withdraw(run: Run) -> None:
    """Undo `begin` if no work was saved, so that a refused command is not taken for a run."""
    if not any((run.folder / name).exists() for name in ("fits", "checkpoints")):
        for name in ("run.json", "config.yaml"):
            (run.folder / name).unlink()


def record_data(run: Run, sha256: str, simulated: bool) -> None:
    """Note which data the run uses; refuse if it began on other data."""
    facts = run.facts
    if facts.get("data_sha256", sha256) != sha256:
        raise BatdlError(
            f"The data has changed since {run.folder} began. Restore it, or start a new run."
        )
    write_json(run.folder / "run.json", facts | {"data_sha256": sha256, "simulated": simulated})


def record_device(run: Run) -> None:
    """Note the devices that trained the fits: more than one if the run was resumed elsewhere."""
    devices = {path.read_text(encoding="utf-8") for path in run.folder.glob("fits/*/device.txt")}
    write_json(run.folder / "run.json", run.facts | {"device": ", ".join(sorted(devices)) or None})


def record_fits(run: Run, input_set: str | None, whole_records: bool) -> None:
    """Note what the model was given, and which fits were vectorised together."""
    groups = {
        path.read_text(encoding="utf-8") for path in run.folder.glob("checkpoints/*/stack.txt")
    }
    facts = {
        "stacks": [names.split() for names in sorted(groups)],
        "input_set": input_set,
        "whole_records": whole_records,
    }
    write_json(run.folder / "run.json", run.facts | facts)


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")
