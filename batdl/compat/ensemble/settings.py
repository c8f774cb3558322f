"""Commands and configs that name a member which the ensemble no longer has, or `near` and `far`."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from batdl.errors import BatdlError

_MEMBER_KEY = re.compile(r"(~?)model\.members\.(\w+)(?:\.(\w+))?(?=[.=]|$)")


@functools.cache
def _retired_members() -> dict[str, Any]:
    text = Path(__file__).with_name("members.yaml").read_text(encoding="utf-8")
    return dict(yaml.safe_load(text))


def with_keys_added(overrides: Iterable[str]) -> list[str]:
    """The overrides, with `++` before each of those keys, since Hydra would not find it."""
    words = []
    for word in overrides:
        key = _MEMBER_KEY.match(word)
        if not key or (key[2] not in _retired_members() and key[3] not in ("near", "far")):
            words.append(word)
        elif not key[1]:  # one that deletes it has nothing to do
            words.append(f"++{word}")
    return words


def as_typed(overrides: Iterable[str]) -> list[str]:
    """The inverse of `with_keys_added`, since a study knows its keys without the `++`."""
    return [word[2:] if with_keys_added([word[2:]]) == [word] else word for word in overrides]


def with_retired_members(model: Any) -> Any:
    """A plain `model` node in which each retired member that it names has all its settings."""
    if not isinstance(model, dict) or not isinstance(members := model.get("members"), dict):
        return model
    named = {
        name: _merged(settings, members[name])
        for name, settings in _retired_members().items()
        if isinstance(members.get(name), dict) and "_target_" not in members[name]
    }
    return model | {"members": members | named}


def _merged(defaults: Any, given: Any) -> Any:
    if not isinstance(defaults, dict) or not isinstance(given, dict):
        return given
    return defaults | {key: _merged(defaults.get(key), value) for key, value in given.items()}


def require_counts(member: Any, *names: str) -> None:
    for name in names:
        if not isinstance(value := getattr(member, name), int) or value < 1:
            raise BatdlError(f"A member's {name} must be a positive whole number, not {value!r}.")
