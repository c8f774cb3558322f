"""Matching the cells that are read with the rows of the metadata."""

from __future__ import annotations

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from batdl.errors import BatdlError
from batdl.io.cyclers.metadata import read_metadata
from batdl.io.cyclers.vocabulary import plain
from batdl.io.facts import Facts

log = logging.getLogger(__name__)


class Roster:
    """The metadata, which may be absent, and the cells that have been read so far."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.table = read_metadata(path) if path else {}
        counts = Counter(map(_loose, self.table))
        self._loose = {_loose(name): name for name in self.table if counts[_loose(name)] == 1}
        self._read: set[str] = set()
        self._claimed: set[str] = set()
        self._unlisted: list[str] = []

    def has_nominal(self) -> bool:
        """Whether the metadata gives any cell's nominal capacity."""
        return any(facts.nominal_Ah for facts in self.table.values())

    def plain_names(self) -> frozenset[str]:
        """The cells that the metadata lists, for `Overrides.cell_names`."""
        return frozenset(map(plain, self.table))

    def age_unit(self) -> str | None:
        """The unit of age, if the metadata states it."""
        units = {facts.age_unit for facts in self.table.values()} - {""}
        if len(units) > 1:
            raise BatdlError(f"{self.path}: age_unit differs between the cells. Give them one.")
        return units.pop() if units else None

    def find(self, *names: str) -> Facts:
        """The facts under the first of these names that is listed."""
        return self.table.get(self._entry(*names)) or Facts()

    def prefers(self, inner: str, outer: str, by_default: object) -> bool:
        """Whether a cell goes by the name inside its file, rather than by the file's own."""
        if not inner or inner in self._read or self._entry(outer):
            return False
        return bool(self._entry(inner) or by_default)

    def bearing(self, name: str) -> object:
        """All of the metadata that can change how the source of this name is read."""
        if entry := self._entry(name):
            return self.table[entry].nominal_Ah
        return {name: facts.nominal_Ah for name, facts in self.table.items()}

    def claim(self, name: str, file_name: str) -> Facts:
        """The facts of a cell that has now been read. No two cells may share a name."""
        if name in self._read:
            raise BatdlError(
                f"a cell named {name} was read already. Rename one of them; or if the files "
                "continue each other, put them in a folder inside the folder that you name."
            )
        self._read.add(name)
        if entry := self._entry(name, file_name):
            self._claimed.add(entry)
        elif self.table:
            self._unlisted.append(name)
        return self.find(name, file_name)

    def report(self) -> None:
        """Warn of the cells that are only in the files, and of those only in the metadata."""
        if self._unlisted:
            verb = "is" if len(self._unlisted) == 1 else "are"
            log.warning("%s %s not in the metadata.", some(self._unlisted), verb)
        if absent := [name for name in self.table if name not in self._claimed]:
            log.warning("The metadata lists cells that were not read: %s", some(absent))

    def _entry(self, *names: str) -> str:
        exact = (name for name in names if name in self.table)
        return next(exact, "") or next(filter(None, map(self._loose.get, map(_loose, names))), "")


def some(names: Sequence[str], most: int = 10) -> str:
    """The first few names, and a count of the rest."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _loose(name: str) -> str:
    """A name without what a spreadsheet may change: case, and the zeros of 007 and 7.0.

    A `#`, as in some of BatteryLife's labels, is a dash in the name of the file.
    """
    name = unicodedata.normalize("NFKC", name).casefold().strip().replace("#", "-")
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", name)
