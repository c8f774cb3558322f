"""What a stored model, run or study may import and build. docs/trust.md states the rules."""

from __future__ import annotations

import ast
import dataclasses
import pkgutil
import re
import site
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from batdl.catalog import HOMES, stable_name
from batdl.errors import BatdlError

MODEL_PARTS = (
    "torch.nn.modules.module.Module",
    "torch.optim.optimizer.Optimizer",
    "torch.optim.lr_scheduler.LRScheduler",
)
"""Beside dataclasses, the base classes of what a saved model holds: by name, to spare an import."""

RUN_PARTS = (
    *MODEL_PARTS,
    "lightning.pytorch.callbacks.callback.Callback",
    "lightning.fabric.loggers.logger.Logger",
    "lightning.pytorch.trainer.trainer.Trainer",
)

_OURS = ("batdl.", "torch.nn.", "torch.optim.", "lightning.")
_NAME = re.compile(r"[^\W\d]\w*(\.(?!__)[^\W\d]\w*)+")
_MARKS = ("run.json", "multirun.yaml")


class UntrustedError(BatdlError):
    """A stored folder names something that it may not build."""


def is_part(target: Any, kinds: tuple[str, ...]) -> bool:
    """Whether this is a dataclass, or a class of one of these kinds."""
    if not isinstance(target, type):
        return False
    home = f"{target.__module__}."
    if _is_standard(home) or (home.startswith("torch.") and not home.startswith(_OURS)):
        return False
    bases = {f"{base.__module__}.{base.__qualname__}" for base in target.__mro__}
    return dataclasses.is_dataclass(target) or not bases.isdisjoint(kinds)


def resolve(name: Any, folder: Path | None, kinds: tuple[str, ...]) -> Any:
    """The class that a stored folder names. All that can be checked before an import is.

    Raises:
        UntrustedError: If it is of none of these kinds, or lies in the folder.
        ImportError: If its module is not installed.
    """
    refusal = UntrustedError(
        f"{folder or 'The checkpoint'} names {name}, which is not a model, network or optimiser. "
        "A stored model may build nothing else."
    )
    if not isinstance(name, str) or not _NAME.fullmatch(name) or _is_standard(name):
        raise refusal
    name = stable_name(name)
    if not name.startswith(_OURS) and not _may_define_class(name, folder):
        raise refusal
    target = pkgutil.resolve_name(name)
    if not is_part(target, kinds):
        raise refusal
    return target


def in_catalog(name: Any) -> bool:
    """Whether this names one of the classes and functions that our own configs use."""
    return stable_name(str(name)).removeprefix("batdl.catalog.") in HOMES and "." in name


def refuse_code_inside(name: str, folder: Path) -> None:
    """Refuse a name whose module would be imported from the stored folder."""
    _may_define_class(name, folder)


def _is_standard(name: str) -> bool:
    return name.partition(".")[0] in sys.stdlib_module_names


def _may_define_class(name: str, folder: Path | None) -> bool:
    """Find the name's module and read its source, without running it or its packages."""
    first, *rest = name.split(".")
    if first == "__main__":
        return True
    module, spec = first, _find(first)
    if spec is None:
        raise ModuleNotFoundError(f"No module named {first!r}")
    while True:
        if folder is not None and module not in sys.modules:
            _refuse_inside(spec, name, folder)
        places = list(spec.submodule_search_locations or ())
        inner = PathFinder.find_spec(rest[0], places) if places and len(rest) > 1 else None
        if inner is None:
            break
        module, spec = f"{module}.{rest.pop(0)}", inner
    if module in sys.modules or (spec.has_location and not str(spec.origin).endswith(".py")):
        return True
    if spec.origin and _binds_class(Path(spec.origin), rest[0]):
        return True
    if places and len(rest) > 1:
        raise ModuleNotFoundError(f"No module named '{module}.{rest[0]}'")
    return False


def _find(module: str) -> ModuleSpec | None:
    if module in sys.modules:  # which may have been made without a spec
        return getattr(sys.modules[module], "__spec__", None) or ModuleSpec(module, None)
    return find_spec(module)


def _binds_class(source: Path, name: str) -> bool:
    """Whether a file defines a subclass or a decorated class of this name, or takes one in."""
    try:
        nodes = ast.walk(ast.parse(source.read_bytes()))
    except OSError:  # in an archive
        return True
    for node in nodes:
        match node:
            case ast.ClassDef() if node.name == name and (node.bases or node.decorator_list):
                return True
            case ast.ImportFrom() if {name, "*"} & {n.asname or n.name for n in node.names}:
                return True
            case ast.Name(ctx=ast.Store()) if node.id == name:
                return True
    return False


def _refuse_inside(spec: ModuleSpec, name: str, folder: Path) -> None:
    if not spec.has_location:
        return
    source, own = Path(str(spec.origin)), folder.resolve()
    source = source.parent.resolve() / source.name  # a link in the folder is the folder's too
    around = [each for each in own.parents[:4] if any((each / mark).is_file() for mark in _MARKS)]
    installed = any(source.is_relative_to(Path(each).resolve()) for each in site.getsitepackages())
    if not installed and any(source.is_relative_to(each) for each in (own, *around)):
        raise UntrustedError(
            f"{folder} names {name}, and its code is stored with it, in {source}. batdl runs no "
            "code from a stored folder. If you trust that file, move it to a folder of your own "
            "on the Python path."
        )
