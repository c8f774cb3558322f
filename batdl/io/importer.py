"""Users' own cells: cycler files, capacity tables and stores, read into `Cell`s."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from pathlib import Path

from batdl.cell import CAPACITY, Cell
from batdl.errors import BatdlError
from batdl.io.cross_cell_checks import without_leaks
from batdl.io.cyclers.formats import Overrides
from batdl.io.metadata_index import MetadataIndex
from batdl.io.reading import Cache, Reading
from batdl.io.sources import Source, find_sources, name_sources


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
    exclude: Iterable[str] = (),
    accept: Iterable[str] = (),
    eol_reference: str | None = None,
) -> Iterator[Cell]:
    """Read cells one at a time. Each cell's `notes` list what was repaired or assumed.

    Its `doubts` are the guesses among them that changed its age, identity or last measurements.

    Args:
        paths: Cycler files, tables of one cell or many, BatteryML cell files, cell stores, and
            folders of them. A file of one cell names it; a folder inside a folder is one cell,
            or a group of cells.
        nominal_Ah: For cells that have none in the metadata or in their file.
        metadata: A table with `cell_id` and any of `nominal_Ah`, `protocol`, `batch`,
            `cycle_life`, `status` and `file`. Each further column is a condition. Or a BatteryLife
            label file.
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
        exclude: Patterns for the names of files and folders to pass over, such as `*_EIS.csv`.
        accept: Cells that were checked and are right as read, so that they carry no doubts.
        eol_reference: With `initial`, a cell that has no nominal capacity takes its first one.
    """
    if nominal_Ah is not None and not 0 < nominal_Ah < math.inf:
        raise BatdlError(f"The nominal capacity must be a positive number of Ah, not {nominal_Ah}.")
    metadata_index = MetadataIndex(Path(metadata) if metadata else None)
    overrides = Overrides(
        columns or {},
        units or {},
        current_sign,
        capacity_from=capacity_from,
        age_unit=age_unit,
        ignore=_names(ignore),
        keep=_names(keep),
    )
    if overrides.ignores(CAPACITY):
        raise BatdlError(f"{CAPACITY} cannot be ignored: the life is read from it.")
    given = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    stores, groups = find_sources(given, metadata_index.path, skip, _names(exclude))
    if cell_id and groups:
        sources = [Source(cell_id, [path for _, files in groups for path in files])]
    else:
        sources = name_sources(groups, metadata_index.table, metadata_index.entry)
    reading = Reading(
        metadata_index,
        metadata_index.extend_overrides(overrides),
        nominal_Ah,
        needs_nominal=eol_reference != "initial",
        one_cell=bool(cell_id),
        accept=_names(accept),
        unread=unread,
        cache=cache,
    )
    return without_leaks(reading.cells(stores, sources), overrides.keep)


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)
