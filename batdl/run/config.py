"""From Hydra configs to objects, with short errors for a user's slips."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from batdl.catalog import with_stable_names
from batdl.compat.ensemble.settings import with_keys_added, with_retired_members
from batdl.errors import BatdlError
from batdl.io.datasets import DATA_SETS
from batdl.run.checking import check_types
from batdl.training.context import Hardware

if TYPE_CHECKING:
    from batdl.cell import Cell
    from batdl.models.base import Model

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_GROUPS_READ = ("data", "split", "model", "intervals", "trainer", "logger", "callbacks")
_HYDRAS = ("defaults", "hydra")
_PLAIN_TRAINERS = ("lightning.pytorch.Trainer", "lightning.Trainer", "batdl.catalog.Hardware")

for _name in DATA_SETS:  # `data=NAME` needs no YAML file
    if not (CONF / "data" / f"{_name}.yaml").is_file():
        ConfigStore.instance().store(_name, {"_target_": f"batdl.catalog.{_name}"}, group="data")


@dataclasses.dataclass(frozen=True)
class Setup:
    """A resolved config, the option chosen in each config group, and the overrides as typed.

    Attributes:
        unread: The keys that nothing reads.
    """

    config: DictConfig
    choices: dict[str, str]
    overrides: list[str]
    unread: Sequence[str] = ()

    @classmethod
    def of(cls, config: DictConfig, hydra_config: Any) -> Setup:
        job = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        if missing := sorted(OmegaConf.missing_keys(job)):
            raise BatdlError(f"{missing[0]} has no value. Add {missing[0]}=... to the command.")
        written = OmegaConf.to_yaml(job)
        job = completed(OmegaConf.to_container(job, resolve=True))
        OmegaConf.set_struct(job, True)
        for key, least in (("seed", 0), ("repeats", 1), ("workers", 1)):
            value = job[key]
            if (key, value) != ("workers", "auto") and (type(value) is not int or value < least):
                raise BatdlError(f"{key} must be a whole number of {least} or more, not {value}.")
        if not isinstance(job.split_first, bool):
            raise BatdlError(f"split_first must be true or false, not {job.split_first}.")
        choices = {
            group: option
            for group, option in hydra_config.runtime.choices.items()
            if option and not group.startswith("hydra/")
        }
        unread = [key for key in _unread(job) if "${" + key not in written]
        return cls(job, choices, list(hydra_config.overrides.task), unread)

    def warn_of_unread(self) -> None:
        for key in self.unread:
            hint = _suggest(key, _known_keys()) if "." not in key else " Its node has no _target_."
            log.warning("Nothing reads the key %s, so it has no effect.%s", key, hint)


def completed(config: Any) -> DictConfig:
    """A plain config with stable names, and with defaults for the top-level keys that it lacks."""
    config = with_stable_names(config)
    defaults = {key: value for key, value in _read("train").items() if key not in _HYDRAS}
    defaults |= {"logger": _read("logger/tensorboard"), "callbacks": {}}
    if "model" in config:
        config["model"] = with_retired_members(config["model"])
        _make_partial(config["model"])
    return DictConfig(config | {key: value for key, value in defaults.items() if key not in config})


def entries(config: DictConfig, key: str) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The named nodes of the `logger` or `callbacks` group, and its keys that belong to none."""
    group: Any = config.get(key) or {}
    group = OmegaConf.to_container(group) if OmegaConf.is_config(group) else group
    if isinstance(group, list):
        group = {str(index): node for index, node in enumerate(group)}
    if not isinstance(group, dict):
        raise BatdlError(f"{key} must be an option of its group, such as {key}=none, not {group}.")
    nodes = {n: node for n, node in group.items() if isinstance(node, dict) and "_target_" in node}
    rest = {name: value for name, value in group.items() if name not in nodes}
    if "_target_" in rest:  # written straight under the key
        return nodes | {"_target_": rest}, []
    return nodes, [f"{key}.{name}" for name, value in rest.items() if value is not None]


def key_of(word: str) -> str:
    """The key or group that an override sets."""
    return word.lstrip("+~").partition("=")[0]


def compose(overrides: Sequence[str], config_dir: str | Path | None = None) -> Setup:
    """The setup that `batdl train` would use with these overrides, and this `--config-dir`."""
    if config_dir is not None:
        if not (folder := Path(config_dir).expanduser().absolute()).is_dir():
            raise BatdlError(
                f"There is no folder {folder}. Give the one that holds model/NAME.yaml."
            )
        quoted = QuotedString(f"file://{folder}", Quote.single).with_quotes()
        overrides = [*overrides, f"hydra.searchpath=[{quoted}]"]
    with short_errors(), _hydra():
        config = hydra.compose("train", with_keys_added(overrides), return_hydra_config=True)
        return Setup.of(config, config.hydra)


def create_model(name: str, *overrides: str, config_dir: str | Path | None = None) -> Model:
    """An untrained model, as in `create_model("tm_seq2seq", "model.net.hidden_size=64")`.

    Args:
        config_dir: A folder of further configs, such as your own `model/NAME.yaml`.
    """
    setup = compose([f"model={name}", *overrides], config_dir)
    setup.warn_of_unread()
    return build_model(setup.config)


def load_data(name: str, *overrides: str, config_dir: str | Path | None = None) -> list[Cell]:
    """A data set's cells, as in `load_data("severson")` or `load_data("demo", "data.seed=1")`."""
    setup = compose([f"data={name}", *overrides], config_dir)
    setup.warn_of_unread()
    return list(build(setup.config.data))


def build_model(config: DictConfig) -> Model:
    """The config's model, inside its interval wrapper if it has one."""
    shared = {"early_cycles": config.early_cycles, "eol_fraction": config.eol_fraction}
    if (reference := config.get("eol_reference", "nominal")) != "nominal":
        shared["eol_reference"] = reference
    model: Model = build(config.model, **shared)
    if config.intervals and "_target_" in config.intervals:
        model = build({**config.intervals, "_partial_": True})(model=model, **shared)
    return model


def build_hardware(config: DictConfig) -> Hardware:
    """The `trainer` node. The `Trainer` itself is built for each network, from this."""
    node: Any = OmegaConf.to_container(config.trainer)
    if node.get("_target_") in _PLAIN_TRAINERS:
        del node["_target_"]
    own = {f.name: node.pop(f.name) for f in dataclasses.fields(Hardware) if f.name in node}
    if isinstance(own.get("strategy"), dict):
        node["strategy"] = own.pop("strategy")
    node.pop("_partial_", None)
    options = {key: value for key, value in node.items() if value is not None}
    hardware = Hardware(**own | {"options": own.get("options", {}) | options})
    check_types(hardware)
    if hardware.threads < 1:
        raise BatdlError(f"trainer.threads must be 1 or more, not {hardware.threads}.")
    return hardware


def build(node: Any, **extra: Any) -> Any:
    """Instantiate a config node, and check its settings against their annotations."""
    with short_errors():
        built = hydra.utils.instantiate(node, _convert_="all", **extra)
    check_types(built)
    return built


@contextmanager
def short_errors() -> Iterator[None]:
    """Turn Hydra's and OmegaConf's errors into `BatdlError`s of a line or two."""
    try:
        yield
    except InstantiationException as error:
        if isinstance(error.__cause__, BatdlError):
            raise error.__cause__ from None
        raise BatdlError(f"The config does not work. {_one_line(error)}") from error
    except MissingConfigException as error:
        group, _, option = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise BatdlError(str(error).splitlines()[0]) from error
        raise BatdlError(
            f"There is no {group} named {option!r}.{_suggest(option, error.options)} "
            f"Choose from: {', '.join(error.options)}. For one of your own, add --config-dir, or "
            "config_dir= in Python."
        ) from error
    except (HydraException, OmegaConfBaseException) as error:
        if key := re.match(r"Could not override '([^']+)'", str(error)):
            raise BatdlError(
                f"The config has no key {key[1]!r}.{_suggest(key[1], _known_keys())} Add --help "
                f"to the command to list the keys, or write +{key[1]}=... to add a new one."
            ) from error
        if str(error).startswith("Ambiguous value"):
            raise BatdlError(
                f"{str(error).splitlines()[0]}. Add -m for a multirun, or write a list as [a,b]."
            ) from error
        if "does not support sweep type" in str(error):
            raise BatdlError("A plain grid cannot hold an interval(). Add sweep=optuna.") from error
        raise BatdlError(f"{_one_line(error)} (overrides are written as key=value).") from error


@contextmanager
def _hydra() -> Iterator[None]:
    """Hydra, pointed at our configs. A caller's own Hydra, if there is one, comes back after."""
    previous = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = previous


@functools.cache
def _read(name: str) -> dict[str, Any]:
    return dict(yaml.safe_load((CONF / f"{name}.yaml").read_text(encoding="utf-8")))


def _known_keys() -> list[str]:
    return [*(path.name for path in CONF.iterdir() if path.is_dir()), *_read("train")]


def _unread(config: DictConfig) -> list[str]:
    """A node with a `_target_` refuses a key that it does not know, so it needs no look."""
    read = {*_read("train"), *_GROUPS_READ}
    keys = [str(key) for key in config if key not in read]
    if config.intervals and "_target_" not in config.intervals:
        keys += [f"intervals.{key!s}" for key in config.intervals]
    return keys + entries(config, "logger")[1] + entries(config, "callbacks")[1]


def _make_partial(node: Any) -> None:
    """An optimiser or a scheduler can only be built later, so `_partial_` goes without saying."""
    if isinstance(node, dict):
        if str(node.get("_target_")).startswith("torch.optim."):
            node.setdefault("_partial_", True)
        if isinstance(node.get("scheduler"), dict) and "optimizer" in node:
            node["scheduler"].setdefault("_partial_", True)
    for item in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _make_partial(item)


def _one_line(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines()]
    return " ".join(line for line in lines[:3] if not line.startswith(("See ", "object_type")))


def _suggest(word: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f" Did you mean {close[0]}?" if close else ""
