"""A model on disk: `model.json` for its settings and `arrays.safetensors` for its numbers."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
import json
import pkgutil
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
import torch

from batdl import __version__
from batdl.atomic import atomic
from batdl.catalog import stable_name
from batdl.errors import BatdlError

FORMAT = "batdl-model"
VERSION = 2


def write_model(model: Any, folder: Path) -> None:
    """Write the folder whole or not at all. It may replace a saved model, and nothing else."""
    if folder.is_file() or (
        folder.is_dir() and {path.name for path in folder.iterdir()} - set(_FILES)
    ):
        raise BatdlError(f"{folder} exists and is not a saved model. Choose another folder.")
    arrays: dict[str, np.ndarray] = {}
    state = _pack(model.state(), "", arrays)
    payload = safetensors.numpy.save(arrays)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "batdl": __version__,
        "arrays_sha256": hashlib.sha256(payload).hexdigest(),
        "settings": describe(model),
        "state": state,
    }
    with atomic(folder) as scratch:
        scratch.mkdir()
        (scratch / "arrays.safetensors").write_bytes(payload)
        (scratch / "model.json").write_text(json.dumps(document, indent=1), encoding="utf-8")


def read_model(folder: Path) -> Any:
    """The model that `write_model` wrote, here or in this folder's `model`."""
    if (folder / "model" / "model.json").is_file():
        folder /= "model"
    if not (folder / "model.json").is_file():
        raise BatdlError(f"{folder} is not a saved model: it has no model.json. Give RUN/model.")
    try:
        document = json.loads((folder / "model.json").read_text(encoding="utf-8"))
        if document["format"] != FORMAT:
            raise ValueError("model.json is of another format")
        if document["version"] > VERSION:
            raise BatdlError(
                f"{folder} is a model of version {document['version']}, and this batdl reads up "
                f"to version {VERSION}. Upgrade batdl."
            )
        payload = (folder / "arrays.safetensors").read_bytes()
        if hashlib.sha256(payload).hexdigest() != document["arrays_sha256"]:
            raise ValueError("arrays.safetensors has changed since it was saved")
        model = _build(document["settings"])
        return model.restore(_unpack(document["state"], safetensors.numpy.load(payload)))
    except ImportError as error:
        raise BatdlError(
            f"{folder} needs code that is not installed ({error}). Put it on the Python path."
        ) from error
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise BatdlError(f"{folder} is damaged ({error}). Copy it again, or retrain.") from error


def describe(value: Any) -> Any:
    """Settings as JSON, in Hydra's notation.

    Defaults are written out, so that a later change of a default leaves a saved model as it was.
    """
    if isinstance(value, partial):
        defaults = {
            name: parameter.default
            for name, parameter in inspect.signature(value.func).parameters.items()
            if parameter.default is not parameter.empty and _is_network(value.func)
        }
        return {**_target(value.func), "_partial_": True, **describe(defaults | value.keywords)}
    if isinstance(value, type):
        return describe(partial(value))
    if dataclasses.is_dataclass(value):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        return {**_target(type(value)), **describe(fields)}
    if isinstance(value, Mapping):
        return {key: describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise BatdlError(
        f"Cannot save the setting {value!r}. Use plain values, dataclasses, and "
        "functools.partial of a network or optimiser class."
    )


_FILES = ("model.json", "arrays.safetensors")


def _is_network(target: Any) -> bool:
    return isinstance(target, type) and issubclass(target, torch.nn.Module)


def _may_build(target: Any) -> bool:
    """A saved model names classes of these kinds only, never an arbitrary function."""
    return isinstance(target, type) and (
        dataclasses.is_dataclass(target)
        or issubclass(target, torch.nn.Module | torch.optim.Optimizer)
    )


def _target(target: Any) -> dict[str, str]:
    if not _may_build(target):
        raise BatdlError(f"Cannot save {target!r}: use a network class, optimiser or dataclass.")
    return {"_target_": stable_name(f"{target.__module__}.{target.__qualname__}")}


def _build(spec: Any) -> Any:
    if isinstance(spec, list):
        return [_build(item) for item in spec]
    if not isinstance(spec, dict):
        return spec
    settings = {key: _build(spec[key]) for key in spec if key not in ("_target_", "_partial_")}
    if "_target_" not in spec:
        return settings
    target = pkgutil.resolve_name(spec["_target_"])
    if not _may_build(target):
        raise ValueError(f"{spec['_target_']} is not a model, network or optimiser")
    return partial(target, **settings) if spec.get("_partial_") else target(**settings)


def _pack(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, torch.Tensor):
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray):
        arrays[path] = np.array(value, order="C")
        return {"_array_": path}
    if isinstance(value, Mapping):
        return {key: _pack(item, f"{path}/{key}", arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_pack(item, f"{path}/{index}", arrays) for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [_unpack(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "_array_" in value:
        return arrays[value["_array_"]].copy()
    return {key: _unpack(item, arrays) for key, item in value.items()}
