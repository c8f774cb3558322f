"""Vetting what a stored run, grid or study asks for, before any of it is built."""

from __future__ import annotations

import re
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from batdl.catalog import stable_name
from batdl.errors import BatdlError
from batdl.run.config import key_of, short_errors
from batdl.trust import RUN_PARTS, UntrustedError, in_catalog, refuse_code_inside, resolve

# Hydra's own keys can import packages, set the environment and hold shell commands. These cannot.
_HARMLESS = re.compile(
    r"hydra/(launcher|sweeper)=\w+"
    r"|hydra\.(mode|verbose|job\.name|run\.dir|sweep\.(dir|subdir))=.*"
    r"|hydra\.sweeper\.(n_trials|n_jobs|objective|sampler|folds|prune|storage|study_name)=.*"
    r"|hydra\.sweeper\.max_batch_size=\w+"
    r"|hydra\.launcher\.\w+=(-?[\d.]+|true|false|null)"
    r"|hydra\.launcher\.(partition|account|qos|constraint|gres|exclude|name|backend|prefer)"
    r"=[\w.:-]+"
)
_PLAIN_REFERENCE = re.compile(r"\$\{[\w.]+\}")


def targets(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted key and the value of each `_target_` in a plain config."""
    if key.rpartition(".")[2] == "_target_":
        yield key, node
    elif isinstance(node, dict | list):
        for name, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from targets(item, f"{key}.{name}".lstrip("."))


def targets_in(words: Sequence[str]) -> list[tuple[str, Any]]:
    """The same for overrides, with each value of a sweep."""
    with short_errors():
        overrides = OverridesParser.create().parse_overrides([w for w in words if "=" in w])
    return [
        found
        for each in overrides
        if not each.is_delete() and not each.is_interval_sweep()
        for value in (each.sweep_iterator() if each.is_sweep_override() else [each.value()])
        for found in targets(_unquoted(value), each.key_or_group)
    ]


def vet_config(config: Any, folder: Path, named: Collection[str]) -> None:
    """Refuse a run's plain config if it names what it may not build, and the user did not.

    Args:
        named: The targets in the user's own command.
    """
    if "${" in repr(config):
        raise UntrustedError(
            f"The config of {folder} holds a ${{...}}, which batdl never writes there. Put the "
            "value in its place, or train again."
        )
    for key, name in targets(config):
        _vet_target(key, name, folder, named)


def vet_words(stored: Sequence[str], own: Sequence[str], folder: Path) -> None:
    """Refuse the stored overrides of a grid or a study that could run code, unless repeated."""
    words = [word for word in stored if word not in own]
    if risky := [word for word in words if is_risky(word)]:
        raise UntrustedError(
            f"{folder} began with {risky[0]}, and a stored folder may not ask for that. If you "
            "trust it, add that override to the command again."
        )
    named = [name for _, name in targets_in([word for word in own if word[:1] != "-"])]
    for key, name in targets_in(words):
        _vet_target(key, name, folder, named)


def is_risky(word: str) -> bool:
    """Whether merely composing or launching with an override could run code."""
    key, value = key_of(word), word.partition("=")[2]
    if not re.fullmatch(r"[\w./-]+", key) or "$" in _PLAIN_REFERENCE.sub("", value):
        return True
    if re.match(r"/?hydra\b", key):
        return not _HARMLESS.fullmatch(f"{key}={value}")
    may_be_group = "/" in key or "." not in key
    return may_be_group and key != "resume" and bool(re.search(r"\.\.|\$|(^|\W)/", key + value))


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Change to the folder where a run began, without putting that folder on the Python path."""
    entries = list(sys.path)
    sys.path[:] = [str(Path(entry).absolute()) for entry in entries]
    try:
        with chdir(folder if folder.is_dir() else "."):
            yield
    finally:
        sys.path[:] = entries


def _vet_target(key: str, name: Any, folder: Path, named: Collection[str]) -> None:
    if in_catalog(name):
        return
    try:
        if isinstance(name, str):
            refuse_code_inside(name, folder)
            if stable_name(name) in map(stable_name, map(str, named)):
                return
        try:
            resolve(name, folder, RUN_PARTS)
        except UntrustedError as error:
            raise UntrustedError(
                f"{folder} asks to run {name}, which is not a model, network, optimiser, "
                "scheduler, callback or logger. If you trust it, name it again: add "
                f"++{key}={name} to the command."
            ) from error
    except (ImportError, AttributeError, SyntaxError) as error:
        raise BatdlError(
            f"{folder} needs code that is not installed ({error}). Put it on the Python path."
        ) from error


def _unquoted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    return getattr(value, "text", value)
