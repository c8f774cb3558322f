"""Users' own cells: cycler files, capacity tables and stores, read into `Cell`s."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from batdl.cell import CAPACITY, Cell
from batdl.errors import BatdlError
from batdl.io.cyclers.formats import Overrides
from batdl.io.cyclers.vocabulary import plain
from batdl.io.facts import Facts
from batdl.io.plausible import DOUBT
from batdl.io.roster import Roster, some
from batdl.io.screening import in_question, without_leaks
from batdl.io.sources import find_sources, name_sources
from batdl.io.store import read_store

if TYPE_CHECKING:
    from batdl.io.records import Record

log = logging.getLogger(__name__)

Cache = Callable[[Sequence[Path], str, Callable[[], list[Cell]]], list[Cell]]
"""Takes some files, a text that stands for how they are read, and what reads them."""

_WARNINGS = 10  # on implausible cells; the rest are counted


def read_cells(
    paths: str | Path | Iterable[str | Path],
    *,
    nominal_Ah: float | None = None,
    metadata: str | Path | None = None,
    cell_id: str | None = None,
    age_unit: str | None = None,
    ignore: Iterable[str] = (),
    keep: Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str = "auto",
    capacity_from: str = "auto",
    unread: MutableMapping[str, str] | None = None,
    skip: Iterable[Path] = (),
    cache: Cache | None = None,
) -> Iterator[Cell]:
    """Read cells one at a time. Each cell's `notes` list what was repaired or assumed.

    Args:
        paths: Cycler files, tables of one cell or many, BatteryML cell files, cell stores, and
            folders of them. A file of one cell names it; a folder inside a folder is one cell.
        nominal_Ah: For cells that have none in the metadata or in their file.
        metadata: A table with `cell_id` and any of `nominal_Ah`, `protocol`, `batch`,
            `cycle_life` and `file`. Each further column is a condition. Or a BatteryLife label
            file.
        cell_id: Join all the files into one cell of this name.
        age_unit: `cycles`, `EFC`, `Ah` or `days`. By default a table's header tells.
        ignore: Columns, channels and conditions to leave out.
        keep: Columns to keep, though they seem to give the answer away.
        columns: Column names by role, such as `{"current": "I_cell"}`; `"none"` ignores a role.
        units: Units by role, such as `{"time": "min"}`.
        current_sign: `auto`, `charge-positive`, `discharge-positive` or `unsigned`.
        capacity_from: `auto`, the cycler's `counter`, or the `integral` of the current.
        unread: If given, a file or cell that fails is entered here with the reason, and the rest
            are read. Otherwise it raises `BatdlError`.
        skip: Entries of the folders to pass over.
        cache: Is handed the reading of each source, and may answer with an earlier result. The
            metadata is applied afterwards.
    """
    if nominal_Ah is not None and not 0 < nominal_Ah < math.inf:
        raise BatdlError(f"The nominal capacity must be a positive number of Ah, not {nominal_Ah}.")
    roster = Roster(Path(metadata) if metadata else None)
    overrides = Overrides(
        columns or {},
        units or {},
        current_sign,
        capacity_from=capacity_from,
        age_unit=age_unit or roster.age_unit(),
        ignore=_names(ignore),
        cell_names=roster.plain_names(),
    )
    if overrides.ignores(CAPACITY):
        raise BatdlError(f"{CAPACITY} cannot be ignored: the life is read from it.")
    given = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    stores, groups = find_sources(given, roster.path, skip)
    if cell_id and groups:
        sources = {cell_id: [path for _, files in groups for path in files]}
    else:
        sources = name_sources(groups, roster.table)
    reading = _Reading(roster, overrides, nominal_Ah, bool(cell_id), unread, cache)
    return without_leaks(reading.cells(stores, sources), _names(keep))


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


class _IncompleteError(Exception):
    """Some of a source's cells failed, so the others must not be cached as if they were all."""

    def __init__(self, cells: list[Cell]) -> None:
        self.cells = cells


class _NoNominalError(BatdlError):
    """No cell can be read, so there is no use in going on to the next."""


@dataclass
class _Reading:
    """One call of `read_cells`. `met` are the names that there were to ignore."""

    roster: Roster
    overrides: Overrides
    nominal_Ah: float | None
    one_cell: bool
    unread: MutableMapping[str, str] | None
    cache: Cache | None
    met: set[str] = field(default_factory=set)
    doubted: list[str] = field(default_factory=list)

    def cells(
        self, stores: list[Path], sources: Mapping[str, list[Path]]
    ) -> Iterator[tuple[Cell, list[str]]]:
        """Each cell with its metadata, and the names in it that may give the answer away."""
        for store in stores:
            try:
                stored = read_store(store)
            except BatdlError as error:
                self._refuse(store, error)
                continue
            for cell in stored:
                yield from self._completed(cell, store, stored=True)
        for name, files in sources.items():
            for cell in self._cached(name, files):
                yield from self._completed(cell, files[0], stored=False)
        self.roster.report()
        if len(self.doubted) > _WARNINGS:
            log.warning("Implausible too: %s", some(self.doubted[_WARNINGS:]))
        known = set(map(plain, self.met))
        for name in (name for name in self.overrides.ignore if plain(name) not in known):
            log.warning("--ignore %s has no effect: nothing that was read has this name.", name)

    def _completed(self, cell: Cell, path: Path, stored: bool) -> Iterator[tuple[Cell, list[str]]]:
        try:
            facts = self.roster.claim(cell.cell_id, path.name)
        except BatdlError as error:
            self._refuse(f"{cell.cell_id} in {path}", error)
            return
        cell = facts.applied(cell) if facts != Facts() else cell
        names = [*cell.channels, *cell.conditions]
        self.met.update(names)
        if ignored := [name for name in names if self.overrides.ignores(name)]:
            cell = cell.without(ignored)
        if not stored and (found := [note for note in cell.notes if note.startswith(DOUBT)]):
            self.doubted.append(cell.cell_id)
            for doubt in found if len(self.doubted) <= _WARNINGS else ():
                log.warning("%s: %s", cell.cell_id, doubt)
        yield cell, [n for n in in_question(cell) if not stored or n in facts.conditions]

    def _cached(self, name: str, files: list[Path]) -> Iterable[Cell]:
        if self.cache is None:
            return self._source(name, files)

        def read() -> list[Cell]:
            before = len(self.unread or ())
            cells = list(self._source(name, files))
            if len(self.unread or ()) > before:
                raise _IncompleteError(cells)
            return cells

        self.met.update(self.overrides.ignore)
        settings = (name, self.one_cell, self.nominal_Ah, self.overrides, self.roster.bearing(name))
        try:
            return self.cache(files, repr(settings), read)
        except _IncompleteError as incomplete:
            return incomplete.cells

    def _source(self, name: str, files: list[Path]) -> Iterator[Cell]:
        from batdl.io.records import open_records  # a store needs none of the parsers

        source = files[0] if len(files) == 1 else name
        try:
            with open_records(files, self.overrides) as records:
                if len(records) > 1 and self.one_cell:
                    raise BatdlError(
                        f"{source}: it holds several cells ({records[0].name} and "
                        f"{records[1].name}). Leave out --cell-id."
                    )
                self.met.update(*(record.headers for record in records[:1]))
                for record in records:
                    try:
                        yield self._cell(record, name, files[0])
                    except BatdlError as error:
                        self._refuse(record.source() if record.several else source, error)
        except BatdlError as error:
            self._refuse(source, error)

    def _cell(self, record: Record, name: str, path: Path) -> Cell:
        from batdl.io.cyclers.assemble import assemble
        from batdl.io.records import blamed_on

        exports, notes = record.read()
        own = exports[0].facts
        by_column = not exports[0].samples and record.name and "cell_id" in record.headers
        if record.several or (
            not self.one_cell and self.roster.prefers(record.name, name, by_column)
        ):
            name = record.name
        facts = self.roster.find(name, path.name)
        nominal_Ah = facts.nominal_Ah or own.nominal_Ah or self.nominal_Ah
        if nominal_Ah is None and not self.roster.has_nominal():
            raise _NoNominalError(
                "The nominal capacity is needed, since end of life is a share of it. Give "
                "--nominal-ah, or a nominal_Ah column in --metadata."
            )
        with blamed_on(record.source()):
            if nominal_Ah is None:
                raise BatdlError(
                    f"the metadata gives no nominal capacity for {name}. Add it, or give "
                    "--nominal-ah for all such cells."
                )
            history = assemble(exports, notes, nominal_Ah, self.overrides.age_unit)
            cell = history.cell(name)
            if CAPACITY not in cell:
                raise BatdlError("it has no whole discharge. Export more of the test.")
            if exports[0].age_size != 1 and (facts.cycle_life or own.cycle_life):
                raise BatdlError(
                    f"its age is converted to {cell.age_unit}, so the unit of its cycle_life is "
                    f"in doubt. Give both in {cell.age_unit}."
                )
        return cell

    def _refuse(self, source: Path | str, error: BatdlError) -> None:
        if self.unread is None or isinstance(error, _NoNominalError):
            raise error
        self.unread[str(source)] = str(error).removeprefix(f"{source}: ")
