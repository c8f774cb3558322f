"""Checking built settings against their annotations."""

from __future__ import annotations

import dataclasses
import inspect
from functools import partial
from typing import Any

from batdl.errors import BatdlError

_PLAIN = {
    "bool": (bool,),
    "int": (int,),
    "float": (int, float),
    "str": (str,),
    "None": (type(None),),
}


def check_types(built: Any) -> None:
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
        check_types(value)
        annotation = str(getattr(signature.parameters.get(name), "annotation", ""))
        kinds = [kind.strip() for kind in annotation.split("|") if "Tensor" not in kind]
        if (
            kinds
            and set(kinds) <= set(_PLAIN)
            and not any(isinstance(value, _PLAIN[k]) for k in kinds)
        ):
            raise BatdlError(f"The setting {name} must be {' or '.join(kinds)}, not {value!r}.")
