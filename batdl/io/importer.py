"""Users' own cells: cycler files and folders of them, read into `Cell`s."""

from __future__ import annotations

import logging
import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.errors import BatdlError
from batdl.io.cyclers.assemble import natural_order, open_history
from batdl.io.cyclers.formats import Overrides
from batdl.io.cyclers.metadata import Facts, read_metadata
from batdl.io.store import is_store, read_store

log = logging.getLogger(__name__)

_LITTER = ("thumbs.db", "desktop.ini", "__macosx")


def read_cells(
    paths: str | Path | Iterable[str | Path],
    *,
    nominal_Ah: float | None = None,
    metadata: str | Path | None = None,
    cell_id: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str = "auto",
    unread: MutableMapping[str, str] | None = None,
) -> Iterator[Cell]:
    """Read cells one at a time. Each cell's `notes` list what was repaired or assumed.

    Args:
        paths: Cycler files, cell stores, and folders of them. A file is a cell named by its stem;
            a folder inside a folder is one cell in several files.
        nominal_Ah: For cells that have none in the metadata. A stored cell keeps its own.
        metadata: A table with `cell_id` and any of `nominal_Ah`, `protocol`, `batch`,
            `cycle_life` and `file`.
        cell_id: Join all the files into one cell of this name.
        columns: Column names by role, such as `{"current": "I_cell"}`; `"none"` ignores a role.
        units: Units by role, such as `{"time": "min"}`.
        current_sign: `auto`, `charge-positive`, `discharge-positive` or `unsigned`.
        unread: If given, a file that fails is entered here with the reason, and the rest are
            read. Otherwise it raises `BatdlError`.
    """
    if nominal_Ah is not None and not 0 < nominal_Ah < math.inf:
        raise BatdlError(f"The nominal capacity must be a positive number of Ah, not {nominal_Ah}.")
    overrides = Overrides(columns or {}, units or {}, current_sign)
    table = read_metadata(Path(metadata)) if metadata else {}
    given = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    stores, groups = find_sources(given, Path(metadata) if metadata else None)
    if cell_id and groups:
        cells = {cell_id: [path for _, files in groups for path in files]}
    else:
        cells = _name(_regroup(groups, table))
    if cells and nominal_Ah is None and not any(facts.nominal_Ah for facts in table.values()):
        raise BatdlError(
            "The nominal capacity is needed, since end of life is a share of it. Give "
            "--nominal-ah, or a nominal_Ah column in --metadata."
        )
    return _read(stores, cells, table, nominal_Ah, overrides, unread)


def find_sources(
    paths: Iterable[Path], metadata: Path | None = None
) -> tuple[list[Path], list[tuple[Path, list[Path]]]]:
    """The stores, and for each other cell the file or folder that names it and its files."""
    stores: dict[Path, Path] = {}
    groups: dict[Path, tuple[Path, list[Path]]] = {}
    for path in paths:
        entries = _entries(path) if path.is_dir() else [path]
        entries = [entry for entry in entries if not metadata or not _same(entry, metadata)]
        found = [entry for entry in entries if entry.is_file() and is_store(entry)]
        exports = {entry: _files(entry) for entry in entries if entry not in found}
        exports = {entry: files for entry, files in exports.items() if files}
        if path.is_dir() and not found and not exports:
            raise BatdlError(f"There are no files in {path}. Name a folder of cycler exports.")
        for store in found:
            if exports:  # it was most likely made from them
                log.info("%s is a cell store among exports: name it to have it read.", store)
            else:
                stores[store.resolve()] = store
        groups |= {entry.resolve(): (entry, files) for entry, files in exports.items()}
    return list(stores.values()), list(groups.values())


def _entries(folder: Path) -> list[Path]:
    return sorted(
        (
            entry
            for entry in folder.iterdir()
            if not entry.name.startswith((".", "~$")) and entry.name.lower() not in _LITTER
        ),
        key=natural_order,
    )


def _files(entry: Path) -> list[Path]:
    if not entry.is_dir():
        return [entry]
    inner = [each for each in _entries(entry) if not (each.is_dir() and each.is_symlink())]
    return [path for each in inner for path in _files(each)]


def _same(first: Path, second: Path) -> bool:
    return first.resolve() == second.resolve()


def _regroup(
    groups: list[tuple[Path, list[Path]]], table: Mapping[str, Facts]
) -> list[tuple[Path | str, list[Path]]]:
    """Move the files that the metadata lists to the cells that it names."""
    patterns = [(pattern, name) for name, facts in table.items() for pattern in facts.files]
    owned: dict[str, list[Path]] = {}
    rest: list[tuple[Path | str, list[Path]]] = []
    for entry, files in groups:
        free: list[Path] = []
        for path in files:
            owners = (
                n for text, n in patterns if text in (path.name, path.stem) or path.match(text)
            )
            owner = next(owners, None)
            (owned.setdefault(owner, []) if owner else free).append(path)
        rest += [(entry, free)] * bool(free)
    return [*owned.items(), *rest]


def _name(groups: list[tuple[Path | str, list[Path]]]) -> dict[str, list[Path]]:
    """Name each cell by its stem; where stems collide, by its whole name, or else its path."""
    choices = [
        [source] * 3
        if isinstance(source, str)
        else [source.name if source.is_dir() else source.stem, source.name, str(source)]
        for source, _ in groups
    ]
    counts = [Counter(names[level] for names in choices) for level in range(2)]
    cells = {}
    for names, (_, files) in zip(choices, groups, strict=True):
        level = next((level for level in range(2) if counts[level][names[level]] == 1), 2)
        name = names[level].encode(errors="replace").decode()
        if name != names[0]:
            log.warning("Another cell is named %s too, so this one is %s.", names[0], name)
        cells[name] = files
    return cells


def _read(
    stores: list[Path],
    cells: Mapping[str, list[Path]],
    table: Mapping[str, Facts],
    nominal_Ah: float | None,
    overrides: Overrides,
    unread: MutableMapping[str, str] | None,
) -> Iterator[Cell]:
    entries = {_key(name): (name, facts) for name, facts in table.items()}
    seen: set[str] = set()

    def refuse(source: Path | str, error: BatdlError) -> None:
        if unread is None:
            raise error
        unread[str(source)] = str(error).removeprefix(f"{source}: ")

    def facts_of(name: str, *other_names: str) -> Facts:
        if name in seen:
            raise BatdlError(f"a cell named {name} was read already. Rename one of them.")
        seen.add(name)
        for key in map(_key, (name, *other_names)):
            if key in entries:
                return entries.pop(key)[1]
        if table:
            log.warning("%s is not in the metadata.", name)
        return Facts()

    for store in stores:
        try:
            stored = read_store(store)
        except BatdlError as error:
            refuse(store, error)
            continue
        for cell in stored:
            try:
                yield _with_facts(cell, facts_of(cell.cell_id))
            except BatdlError as error:
                refuse(f"{cell.cell_id} in {store}", error)
    for name, files in cells.items():
        try:
            facts = facts_of(name, files[0].name)
            yield _with_facts(
                _import(name, files, facts.nominal_Ah or nominal_Ah, overrides), facts
            )
        except BatdlError as error:
            refuse(files[0] if len(files) == 1 else name, error)
    if entries:
        absent = [name for name, _ in entries.values()]
        more = f" and {len(absent) - 10} more" * (len(absent) > 10)
        log.warning(
            "The metadata lists cells that have no file: %s%s", ", ".join(absent[:10]), more
        )


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _import(name: str, files: list[Path], nominal_Ah: float | None, overrides: Overrides) -> Cell:
    if nominal_Ah is None:
        raise BatdlError(
            f"{files[0]}: the metadata gives no nominal capacity for {name}. Add it, or give "
            "--nominal-ah for all such cells."
        )
    try:
        with open_history(files, overrides) as history:
            channels, notes = history.channels(), history.notes
    except (ArithmeticError, LookupError, MemoryError, ValueError) as error:
        raise BatdlError(  # so that not even an unforeseen file costs the others
            f"{files[0]}: reading it failed with {error!r}. Export it again as a plain table."
        ) from error
    if CAPACITY not in channels:
        raise BatdlError(f"{files[0]}: it has no whole discharge. Export more of the test.")
    initial = float(np.median(channels[CAPACITY].values[:5]))
    if not 0.7 < initial / nominal_Ah < 1.3:
        notes.append(
            f"it starts at {initial:.4g} Ah, far from the nominal {nominal_Ah:g} Ah: check the "
            "nominal capacity and the units"
        )
    return Cell(name, nominal_Ah, channels, notes=tuple(notes))


def _with_facts(cell: Cell, facts: Facts) -> Cell:
    return replace(
        cell,
        nominal_Ah=facts.nominal_Ah or cell.nominal_Ah,
        protocol=facts.protocol or cell.protocol,
        batch=facts.batch or cell.batch,
        cycle_life=facts.cycle_life or cell.cycle_life,
    )
