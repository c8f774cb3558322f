"""Opening a file as a table, by its content and never by its extension."""

from __future__ import annotations

import gzip
import logging
import re
import shutil
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.encodings import is_quoted, unquote, wide_encoding
from batdl.io.cyclers.formats import Overrides
from batdl.io.cyclers.header import NoTableError, is_table, unrecognised
from batdl.io.cyclers.text import PROBE_ROWS, Table, open_text
from batdl.io.cyclers.values import pc
from batdl.io.cyclers.workbooks import OLE, ZIP, damaged, members, open_workbook

# How a binary that cannot be read starts, what it is, and what to do instead.
_UNSUPPORTED = (
    (b"BIO-LOGIC MODULAR", "a BioLogic .mpr file", "Export it from EC-Lab as text (.mpt)."),
    (b"\0\1\0\0Standard ", "an Arbin .res database", "Export it from MITS Pro as CSV or xlsx."),
    (b"SQLite format 3", "an SQLite database", "Export the test from it as CSV."),
    (b"MATLAB ", "a MATLAB file", "Export it as CSV; the data.matr.io batches need data=matr."),
    (b"\x89HDF", "an HDF5 file", "Export it as CSV; a cell store needs no importing."),
    (b"%PDF", "a PDF document", "Export the test from the cycler's software as CSV."),
)
_EXPORT_INSTEAD = (
    "Export the test from the cycler's software as text: CSV or xlsx from Arbin and Neware, "
    "tab-delimited text from Maccor and Basytec, .mpt from BioLogic."
)


def open_tables(path: Path, overrides: Overrides, scratch: Path) -> list[Table]:
    """The table in a file of any kind; several for a workbook with a sheet for each cell.

    `scratch` is a folder for what must be unpacked or recoded.
    """
    if not path.is_file():
        raise BatdlError("there is no such file. Check the path.")
    limits.check_size(path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(4096)
    if not head.strip(b" \t\r\n\xef\xbb\xbf") and len(head) < 4096:
        raise NoTableError("it is empty. Export the test again.")
    if head.startswith(b"\x1f\x8b") and path.parent != scratch:
        return open_tables(_gunzip(path, scratch / "unpacked"), overrides, scratch)
    if head.startswith(b"PAR1"):
        return [_parquet(path, overrides)]
    if head.startswith(b"NEWARE") and b"\0" in head:
        return [_neware(path, scratch / "neware.nda")]
    if head.startswith(ZIP):
        return _archive(path, overrides, scratch)
    if head.startswith(OLE):
        return open_workbook(path, overrides, scratch)
    for start, what, remedy in _UNSUPPORTED:
        if head.startswith(start):
            raise NoTableError(f"it is {what}, which batdl does not read. {remedy}")
    if encoding := wide_encoding(head):
        with (
            path.open(encoding=encoding, errors="replace", newline="") as source,
            (scratch / "text").open("w", encoding="utf-8", newline="") as target,
        ):
            shutil.copyfileobj(source, target)
        return [_text(scratch / "text", overrides, scratch)]
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", head)) > 0.05 * len(head):
        raise NoTableError(f"it is a binary file that batdl does not read. {_EXPORT_INSTEAD}")
    return [_text(path, overrides, scratch)]


def _text(path: Path, overrides: Overrides, scratch: Path) -> Table:
    with path.open("rb") as source:
        if is_quoted(source.read(1 << 14).splitlines()[:-1]):
            source.seek(0)
            with (path := scratch / "unquoted").open("wb") as target:
                while block := source.read(1 << 22) + source.readline(limits.LINE_BYTES):
                    target.write(unquote(block))
    return open_text(path, overrides)


def _gunzip(path: Path, target: Path) -> Path:
    try:
        with gzip.open(path) as source, target.open("wb") as file:
            while piece := source.read(1 << 22):
                file.write(piece)
                limits.check_unpacked(file.tell(), path.stat().st_size, limits.FILE_BYTES)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise damaged("gzip", error) from error
    return target


def _archive(path: Path, overrides: Overrides, scratch: Path) -> list[Table]:
    names = members(path)
    if any(name.endswith(".ndc") for name in names):
        return [_neware(path, scratch / "neware.ndax")]
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return open_workbook(path, overrides, scratch)
    raise NoTableError("it is a zip archive. Unpack it, and name the files or their folder.")


def _parquet(path: Path, overrides: Overrides) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path)
    except (pa.ArrowException, OSError) as error:
        raise damaged("Parquet", error) from error
    limits.check_rows(file.metadata.num_rows)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    size = sum(group.total_byte_size for group in groups)
    limits.check_unpacked(size, path.stat().st_size, limits.FILE_BYTES)
    header = file.schema_arrow.names
    if not is_table(header, overrides):
        raise unrecognised(header, overrides)
    return _typed("Parquet", header, lambda: file.iter_batches(1 << 17))


def _neware(path: Path, link: Path) -> Table:
    """`link` is a name with the extension that fastnda goes by."""
    try:
        import fastnda
    except ImportError:
        raise BatdlError(
            "it is a Neware binary, which needs an extra: pip install fastnda. Or export "
            "it from BTSDA as CSV."
        ) from None
    limits.check_unpacked(path.stat().st_size, path.stat().st_size, limits.WORKBOOK_BYTES)
    shutil.copyfile(path, link)
    try:
        with _muted("fastnda"):
            records = fastnda.read(link, cycle_mode="raw").to_arrow()
    except Exception as error:  # whatever a damaged or unknown layout leads to
        raise BatdlError(
            f"this Neware binary cannot be read ({error}). Export it from BTSDA as CSV."
        ) from error
    table = _typed("binary", records.column_names, lambda: iter(records.to_batches(1 << 17)))
    table.maker = "Neware"
    return table


@contextmanager
def _muted(library: str) -> Iterator[None]:
    """Keep a library's remarks on fields that are not read here from the terminal."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def _typed(container: str, header: list[str], batches: Callable[[], Iterator[Any]]) -> Table:
    """A table whose columns have types of their own."""

    def blocks(numbers: Collection[int], texts: Collection[int]) -> Iterator[dict[int, pa.Array]]:
        for batch in batches():
            yield {index: _simple(batch.column(index)) for index in {*numbers, *texts}}

    probe = []
    for batch in islice(batches(), 1):
        columns = [_simple(column[:PROBE_ROWS]).to_pylist() for column in batch.columns]
        probe = [["" if c is None else str(c) for c in row] for row in zip(*columns, strict=True)]
    return Table(container, header, probe, blocks)


def _simple(column: pa.Array) -> pa.Array:
    """Times as seconds, and categories as text."""
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        ticks = pc.cast(pc.cast(column, pa.int64()), pa.float64(), safe=False)
        return pc.divide(ticks, {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit])
    if pa.types.is_dictionary(kind):
        return _simple(column.dictionary).take(column.indices)
    if pa.types.is_string_view(kind) or pa.types.is_large_string(kind):
        return pc.cast(column, pa.string())
    return column
