"""Opening a file as a table, by its content and never by its extension."""

from __future__ import annotations

import gzip
import re
import shutil
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.declaration import Binary
from batdl.io.cyclers.encodings import is_quoted, unquote, wide_encoding
from batdl.io.cyclers.formats import Overrides
from batdl.io.cyclers.header import NoTableError, is_table, unrecognised
from batdl.io.cyclers.makers import CYCLERS
from batdl.io.cyclers.text import PROBE_ROWS, Table, open_text
from batdl.io.cyclers.values import pc
from batdl.io.cyclers.workbooks import OLE, ZIP, damaged, members, open_workbook

_OTHER_BINARIES = (
    Binary(b"SQLite format 3", "an SQLite database", "Export the test from it as CSV."),
    Binary(
        b"MATLAB ", "a MATLAB file", "Export it as CSV; the data.matr.io batches need data=matr."
    ),
    Binary(b"\x89HDF", "an HDF5 file", "Export it as CSV; a cell store needs no importing."),
    Binary(b"%PDF", "a PDF document", "Export the test from the cycler's software as CSV."),
)
_BINARIES = [(cycler.name, cycler.binary) for cycler in CYCLERS if cycler.binary]
_BINARIES += [("", binary) for binary in _OTHER_BINARIES]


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
    if head.startswith(ZIP):
        return _archive(path, overrides, scratch)
    if head.startswith(OLE):
        return open_workbook(path, overrides, scratch)
    for maker, binary in _BINARIES:
        if head.startswith(binary.start) and not binary.read:
            raise NoTableError(
                f"it is {binary.description}, which batdl does not read. {binary.remedy}"
            )
        if head.startswith(binary.start) and binary.read and b"\0" in head:
            return [_records(maker, binary.read(path, scratch))]
    if encoding := wide_encoding(head):
        with (
            path.open(encoding=encoding, errors="replace", newline="") as source,
            (scratch / "text").open("w", encoding="utf-8", newline="") as target,
        ):
            shutil.copyfileobj(source, target)
        return [_text(scratch / "text", overrides, scratch)]
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", head)) > 0.05 * len(head):
        raise NoTableError(f"it is a binary file that batdl does not read. {_export_advice()}")
    return [_text(path, overrides, scratch)]


def _export_advice() -> str:
    makers = defaultdict(list)
    for cycler in CYCLERS:
        makers[cycler.export_as].append(cycler.name)
    advice = (f"{kind} from {' and '.join(names)}" for kind, names in makers.items() if kind)
    return f"Export the test from the cycler's software as text: {', '.join(advice)}."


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
    extensions = {Path(name).suffix for name in names} - {""}
    for maker, binary in _BINARIES:
        if binary.read and binary.zip_member in extensions:
            return [_records(maker, binary.read(path, scratch))]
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


def _records(maker: str, records: pa.Table) -> Table:
    """The table that a cycler's binary was read into."""
    table = _typed("binary", records.column_names, lambda: iter(records.to_batches(1 << 17)))
    table.maker = maker
    return table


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
