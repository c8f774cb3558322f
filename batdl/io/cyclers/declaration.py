"""`Cycler`: all that the shared reader needs to know of one make of cycler."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any

from batdl.io.cyclers.vocabulary import NAMES, UNITS, plain

COMMON = "(any common name)"
"""In a role's list of names: where those of `vocabulary.NAMES` rank. By default they come last."""


@dataclass(frozen=True)
class Binary:
    """A cycler's own file format.

    Attributes:
        start: The bytes that such a file starts with.
        description, remedy: For the error, if there is nothing to `read` it.
        read: Takes the file and a scratch folder, and returns an Arrow table.
        zip_member: The extension of a member, if the format also comes as a zip archive.
    """

    start: bytes
    description: str = ""
    remedy: str = ""
    read: Callable[[Path, Path], Any] | None = None
    zip_member: str = ""


@dataclass(frozen=True, eq=False)
class Cycler:
    """One make of cycler. Names match without case, spaces and punctuation; `*` is any text.

    Attributes:
        recognised_by: Whole column names, units included, that are all in its header. `|` parts
            the alternatives for one column.
        columns: For each role, its name or its names, best first, with or without the unit.
            A name with no common meaning is also understood in a table of no known cycler, such
            as an export that was cut down to a few columns.
        units: For each role, the unit where the header states none.
        state_column, state_codes: A column that gives the kind of step as a code, and for each
            code +1 (charge) or -1 (discharge). Words such as `CC_DChg` need no declaring.
        unit_column: The name of a column that holds the unit of the auxiliary input to its left.
        binary: Its own file format.
        export_as: The export to recommend, for a binary file that is not known.
    """

    name: str
    recognised_by: Sequence[str]
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    state_column: str = ""
    state_codes: Mapping[str, int] = field(default_factory=dict)
    unit_column: str = ""
    binary: Binary | None = None
    export_as: str = ""

    def __post_init__(self) -> None:
        if unknown := self.columns.keys() - NAMES.keys():
            raise ValueError(f"{self.name}: {min(unknown)!r} is no role. Use {', '.join(NAMES)}.")
        for role, unit in self.units.items():
            if unit not in UNITS.get(role, ()):
                raise ValueError(f"{self.name}: {unit!r} is no unit of {role}.")

    def recognises(self, names: Collection[str]) -> bool:
        """Whether a header with these `plain` names is this cycler's."""
        return all(
            any(_is_among(name, names) for name in column.split("|"))
            for column in self.recognised_by
        )

    def roles_of(self, stem: str) -> list[tuple[str, int]]:
        """The roles declared for a `plain` name, each with its place before or after `COMMON`."""
        found = []
        for role, declared in self.columns.items():
            names = [declared, COMMON] if isinstance(declared, str) else [*declared, COMMON]
            found += [
                (role, place - names.index(COMMON))
                for place, name in enumerate(names)
                if name != COMMON and _is_among(name, (stem,))
            ]
        return found


def _is_among(declared: str, names: Collection[str]) -> bool:
    pattern = _pattern(declared)
    return any(fnmatchcase(n, pattern) for n in names) if "*" in pattern else pattern in names


@lru_cache(maxsize=4096)
def _pattern(declared: str) -> str:
    return "*".join(map(plain, declared.split("*")))
