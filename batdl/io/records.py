"""Files of any layout, read into one record for each cell that they hold."""

from __future__ import annotations

import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from batdl.errors import BatdlError
from batdl.io import batteryml
from batdl.io.cyclers.columns import candidates
from batdl.io.cyclers.export import Export, NoDischargeError, Readers, series_readers
from batdl.io.cyclers.files import open_tables
from batdl.io.cyclers.formats import Overrides, is_samples, is_summary
from batdl.io.cyclers.header import unrecognised
from batdl.io.cyclers.text import Table
from batdl.io.cyclers.wide import cell_columns, is_transposed
from batdl.io.sources import natural_order
from batdl.io.tables.long import long_readers
from batdl.io.tables.wide import column_readers, row_readers


@dataclass
class Record:
    """What some files hold of one cell.

    Attributes:
        name: The cell's name in the files; empty if they give none.
        several: Whether the files hold other cells too.
        headers: The names of all the files' columns, whether read or not.
    """

    name: str = ""
    several: bool = False
    headers: set[str] = field(default_factory=set)
    parts: list[tuple[Path, Callable[[], Export]]] = field(default_factory=list)

    def source(self) -> str:
        """How a message names the record."""
        path = self.parts[0][0]
        return f"{self.name} in {path}" if self.several else str(path)

    def read(self) -> tuple[list[Export], list[str]]:
        """Each file's part, and a note for each that is left out."""
        exports, notes = [], []
        for path, read in self.parts:
            try:
                with blamed_on(f"{self.name} in {path}" if self.several else path):
                    exports.append(read())
            except NoDischargeError:
                if len(self.parts) == 1:
                    raise
                notes.append(f"{path.name} has no discharge: left out")
        if not exports:
            folder = self.parts[0][0].parent
            raise BatdlError(f"{folder}: there is no discharge in any of the cell's files.")
        return exports, notes


@contextmanager
def open_records(paths: Sequence[Path], overrides: Overrides) -> Iterator[list[Record]]:
    """The cells in files that belong together. Their samples stay on disk until the block ends."""
    with tempfile.TemporaryDirectory(prefix="batdl-") as scratch:
        files, headers = {}, set[str]()
        for path in sorted(paths, key=natural_order):
            with blamed_on(path):
                files[path] = _open(path, overrides, Path(scratch), headers)
        ids = {name for readers in files.values() for name in readers}
        several = any(len(readers) > 1 for readers in files.values()) or (
            "cell_id" in headers and len(ids) > 1 and all(ids)
        )
        records: dict[str, Record] = defaultdict(lambda: Record(several=several, headers=headers))
        for path, readers in files.items():
            for name, read in readers.items():
                if several and not name:
                    raise BatdlError(
                        f"{path}: it names no cell, but lies with files of several cells. Name "
                        "their folder itself, so that each file is read on its own."
                    )
                record = records[name * several]
                record.name = record.name or name
                record.parts.append((path, read))
        yield list(records.values())


@contextmanager
def blamed_on(source: Path | str | None) -> Iterator[None]:
    """Turn whatever goes wrong into an error that starts with the source.

    Libraries' warnings, such as NumPy's on a division by zero, say nothing that a user can act on.
    What matters in them shows in the notes, and in the check that the result is plausible.
    """
    start = f"{source}: " if source else ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except BatdlError as error:
        raise type(error)(start + str(error).removeprefix(start)) from error
    except OSError as error:
        raise BatdlError(
            f"{start}{error.strerror or error}. Check that it can be read, and that there is room "
            f"in {tempfile.gettempdir()} (TMPDIR moves it)."
        ) from error
    except pa.ArrowException as error:
        raise BatdlError(f"{start}it is damaged ({error}). Export the test again.") from error
    except (ArithmeticError, LookupError, MemoryError, ValueError) as error:
        raise BatdlError(  # so that not even an unforeseen file costs the others
            f"{start}reading it failed with {error!r}. Export it again as a plain table."
        ) from error


def _open(path: Path, overrides: Overrides, scratch: Path, headers: set[str]) -> Readers:
    def folder() -> Path:
        return Path(tempfile.mkdtemp(dir=scratch))

    if batteryml.is_pickle(path):
        return batteryml.readers(path, overrides, folder())
    tables = open_tables(path, overrides, folder())
    readers: Readers = {}
    for table in tables:
        headers.update(table.header)
        with blamed_on(f"sheet {table.sheet}" if len(tables) > 1 else None):
            found = _table_readers(path, table, overrides, folder())
        if len(found) == 1 and table.sheet:
            name, read = found.popitem()
            found = {name if name and name not in readers else table.sheet: read}
        if twice := sorted(readers.keys() & found.keys()):
            raise BatdlError(
                f"two of its sheets hold a cell named {twice[0]!r}. Rename one, or save the sheet "
                "with the capacities as a file of its own."
            )
        readers |= found
    return readers


def _table_readers(path: Path, table: Table, overrides: Overrides, folder: Path) -> Readers:
    if not table.probe:
        raise BatdlError("it has a header but no rows. Export the test again.")
    roles = candidates(table, overrides)
    long = is_summary(roles, overrides)
    if is_samples(roles, overrides) and not (long and table.has_row_per_cycle(roles)):
        return series_readers(path, table, overrides, folder)
    if long:
        return long_readers(path, table, roles, overrides)
    if is_transposed(table.header, overrides):
        return row_readers(path, table, overrides)
    if cell_columns(table.header, overrides):
        return column_readers(path, table, overrides)
    raise unrecognised(table.header, overrides)
