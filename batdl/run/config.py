"""From Hydra configs to objects, with short errors for a user's slips."""

from __future__ import annotations

import dataclasses
import difflib
import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from batdl.catalog import with_stable_names
from batdl.errors import BatdlError

if TYPE_CHECKING:
    from batdl.cell import Cell
    from batdl.models.base import Model

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


@dataclasses.dataclass(frozen=True)
class Setup:
    """A resolved config, the option chosen in each config group, and the overrides as typed."""

    config: DictConfig
    choices: dict[str, str]
    overrides: list[str]

    @classmethod
    def of(cls, config: DictConfig, hydra_config: Any) -> Setup:
        job = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        if missing := sorted(OmegaConf.missing_keys(job)):
            raise BatdlError(f"{missing[0]} has no value. Add {missing[0]}=... to the command.")
        job = DictConfig(with_stable_names(OmegaConf.to_container(job, resolve=True)))
        OmegaConf.set_struct(job, True)
        for key, least in (("seed", 0), ("repeats", 1), ("workers", 1)):
            value = job[key]
            if (key, value) != ("workers", "auto") and (type(value) is not int or value < least):
                raise BatdlError(f"{key} must be a whole number of {least} or more, not {value}.")
        choices = {
            group: option
            for group, option in hydra_config.runtime.choices.items()
            if option and not group.startswith("hydra/")
        }
        return cls(job, choices, list(hydra_config.overrides.task))


def compose(overrides: Sequence[str]) -> Setup:
    """The setup that `batdl train` would use with these overrides."""
    with short_errors(), _hydra():
        config = hydra.compose("train", list(overrides), return_hydra_config=True)
        return Setup.of(config, config.hydra)


def create_model(name: str, *overrides: str) -> Model:
    """An untrained model, as in `create_model("tm_seq2seq", "model.net.hidden_size=64")`."""
    return build_model(compose([f"model={name}", *overrides]).config)


def load_data(name: str, *overrides: str) -> list[Cell]:
    """A data set's cells, as in `load_data("severson")` or `load_data("demo", "data.seed=1")`."""
    return list(build(compose([f"data={name}", *overrides]).config.data))


def build_model(config: DictConfig) -> Model:
    """The config's model, inside its interval wrapper if it has one."""
    shared = {"early_cycles": config.early_cycles, "eol_fraction": config.eol_fraction}
    if (reference := config.get("eol_reference", "nominal")) != "nominal":
        shared["eol_reference"] = reference
    model: Model = build(config.model, **shared)
    if config.intervals:
        model = build({**config.intervals, "_partial_": True})(model=model, **shared)
    return model


def build(node: Any, **extra: Any) -> Any:
    """Instantiate a config node, and check its settings against their annotations."""
    with short_errors():
        built = hydra.utils.instantiate(node, _convert_="all", **extra)
    _check_types(built)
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
            f"Choose from: {', '.join(error.options)}."
        ) from error
    except (HydraException, OmegaConfBaseException) as error:
        if key := re.match(r"Could not override '([^']+)'", str(error)):
            groups = [path.name for path in CONF.iterdir() if path.is_dir()]
            known = [*groups, *map(str, OmegaConf.load(CONF / "train.yaml"))]
            raise BatdlError(
                f"The config has no key {key[1]!r}.{_suggest(key[1], known)} Add --help to the "
                f"command to list the keys, or write +{key[1]}=... to add a new one."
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


def _one_line(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines()]
    return " ".join(line for line in lines[:3] if not line.startswith(("See ", "object_type")))


def _suggest(word: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f" Did you mean {close[0]}?" if close else ""


_PLAIN = {
    "bool": (bool,),
    "int": (int,),
    "float": (int, float),
    "str": (str,),
    "None": (type(None),),
}


def _check_types(built: Any) -> None:
    """Refuse a setting that its annotation plainly excludes, such as text for a number."""
    if isinstance(built, partial):
        target, settings = built.func, built.keywords
    elif dataclasses.is_dataclass(built):
        target = type(built)
        settings = {f.name: getattr(built, f.name) for f in dataclasses.fields(built) if f.init}
    else:
        return
    signature = inspect.signature(target)
    try:
        signature.bind_partial(**settings)
    except TypeError as error:
        raise BatdlError(f"{target.__name__} {error}. Remove it from the config.") from error
    for name, value in settings.items():
        _check_types(value)
        annotation = str(getattr(signature.parameters.get(name), "annotation", ""))
        kinds = [kind.strip() for kind in annotation.split("|") if "Tensor" not in kind]
        if (
            kinds
            and set(kinds) <= set(_PLAIN)
            and not any(isinstance(value, _PLAIN[k]) for k in kinds)
        ):
            raise BatdlError(f"The setting {name} must be {' or '.join(kinds)}, not {value!r}.")
