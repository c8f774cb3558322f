"""The paths that a user names, as stores and as groups of files that are read together."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from batdl.errors import BatdlError
from batdl.io.facts import Facts
from batdl.io.store import is_store

log = logging.getLogger(__name__)

_LITTER = ("thumbs.db", "desktop.ini", "__macosx")


def natural_order(path: Path | str) -> list[str]:
    """A sort key under which part2 comes before part10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def find_sources(
    paths: Iterable[Path], metadata: Path | None = None, skip: Iterable[Path] = ()
) -> tuple[list[Path], list[tuple[Path, list[Path]]]]:
    """The stores, and for each other cell the file or folder that names it and its files.

    The metadata is passed over, unless it is all there is: a workbook may hold both. So is
    whatever `skip` lists, within a folder.
    """
    paths, skipped = list(paths), {path.resolve() for path in skip}
    stores: dict[Path, Path] = {}
    groups: dict[Path, tuple[Path, list[Path]]] = {}
    for path in paths:
        entries = [path]
        if path.is_dir():
            entries = [entry for entry in _entries(path) if entry.resolve() not in skipped]
        if metadata and (len(paths) > 1 or path.is_dir()):
            entries = [entry for entry in entries if entry.resolve() != metadata.resolve()]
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


def name_sources(
    groups: list[tuple[Path, list[Path]]], table: Mapping[str, Facts]
) -> dict[str, list[Path]]:
    """The groups of files by name, after moving those that the metadata lists to their cells."""
    return _name(_regroup(groups, table))


def _regroup(
    groups: list[tuple[Path, list[Path]]], table: Mapping[str, Facts]
) -> list[tuple[Path | str, list[Path]]]:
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
