"""Settings and learned state as plain data, and back, with no pickle and no import of PyTorch."""

from __future__ import annotations

import dataclasses
import inspect
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from batdl.catalog import stable_name
from batdl.errors import BatdlError
from batdl.trust import MODEL_PARTS, is_part, resolve

State = dict[str, Any]
"""What a fit learned: nested dicts and lists of arrays, tensors, numbers, text and None."""

_OPTIMISATION = re.compile(r"torch\.optim\.(\w+\.)?[A-Z]\w*")


@dataclasses.dataclass(frozen=True)
class Deferred:
    """A `partial` of one of PyTorch's optimisers or schedulers, imported when it is first used.

    A forecast needs neither, and importing PyTorch takes seconds.
    """

    spec: dict[str, Any]
    folder: Path | None = None

    @property
    def func(self) -> Any:
        return resolve(self.spec["_target_"], self.folder, MODEL_PARTS)

    @property
    def keywords(self) -> dict[str, Any]:
        return _arguments(self.spec, self.folder)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.func(*arguments, **self.keywords | keywords)


def describe(value: Any, *, functions: bool = False) -> Any:
    """Settings as JSON, in Hydra's notation.

    Defaults are written out, so that a later change of a default leaves a saved model as it was.

    Args:
        functions: Whether functions may be named, as in `LambdaLR`. Loading never builds them.
    """
    if isinstance(value, Deferred):
        return value.spec
    if isinstance(value, partial):
        target = _target(value.func, functions)
        defaults = {
            name: parameter.default
            for name, parameter in inspect.signature(value.func).parameters.items()
            if parameter.default is not parameter.empty and hasattr(value.func, "forward")
        }
        deferred = bool(_OPTIMISATION.fullmatch(target["_target_"]))
        settings = describe(defaults | value.keywords, functions=functions or deferred)
        return {**target, "_partial_": True, **settings}
    if isinstance(value, type) or (functions and inspect.isfunction(value)):
        return describe(partial(value), functions=functions)
    if dataclasses.is_dataclass(value):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        return {**_target(type(value), False), **describe(fields)}
    if isinstance(value, Mapping):
        return {key: describe(item, functions=functions) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item, functions=functions) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise BatdlError(
        f"Cannot save the setting {value!r}. Use plain values, dataclasses, and "
        "functools.partial of a network, optimiser or scheduler class."
    )


def rebuild(spec: Any, folder: Path | None) -> Any:
    """The inverse of `describe`, for settings that were stored in this folder."""
    if isinstance(spec, list):
        return [rebuild(item, folder) for item in spec]
    if not isinstance(spec, dict):
        return spec
    if "_target_" not in spec:
        return _arguments(spec, folder)
    if spec.get("_partial_") and _OPTIMISATION.fullmatch(str(spec["_target_"])):
        return Deferred(spec, folder)
    target, settings = resolve(spec["_target_"], folder, MODEL_PARTS), _arguments(spec, folder)
    return partial(target, **settings) if spec.get("_partial_") else target(**settings)


def pack(value: Any, arrays: dict[str, np.ndarray], path: str = "") -> Any:
    """State as JSON. Its arrays and tensors are copied into `arrays`, and named in their place."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray):
        arrays[path] = np.array(value, order="C")
        return {"_array_": path}
    if isinstance(value, Mapping):
        return {key: pack(item, arrays, f"{path}/{key}") for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [pack(item, arrays, f"{path}/{index}") for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def unpack(value: Any, arrays: Mapping[str, Any]) -> Any:
    """The inverse of `pack`."""
    if isinstance(value, list):
        return [unpack(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "_array_" in value:
        return np.asarray(arrays[value["_array_"]]).copy()
    return {key: unpack(item, arrays) for key, item in value.items()}


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys, as a logger's hyperparameters."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        elif not str(key).startswith("_"):
            flat[f"{prefix}{key}"] = value
    return flat


def _arguments(spec: dict[str, Any], folder: Path | None) -> dict[str, Any]:
    return {key: rebuild(spec[key], folder) for key in spec if key not in ("_target_", "_partial_")}


def _target(target: Any, functions: bool) -> dict[str, str]:
    if not is_part(target, MODEL_PARTS) and not (functions and inspect.isfunction(target)):
        raise BatdlError(f"Cannot save {target!r}: use a network class, optimiser or dataclass.")
    return {"_target_": stable_name(f"{target.__module__}.{target.__qualname__}")}
