"""Opening a file as a table, by its content and never by its extension."""

from __future__ import annotations

import codecs
import csv
import gzip
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from datetime import date, datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.formats import Overrides, is_samples, is_summary, match
from batdl.io.cyclers.text import PROBE_ROWS, Table, open_text, unrecognised
from batdl.io.cyclers.values import is_number

_OLE = b"\xd0\xcf\x11\xe0"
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


def open_table(path: Path, overrides: Overrides, scratch: Path) -> Table:
    """Open an export of any kind. `scratch` is a folder for what must be unpacked or recoded."""
    if not path.is_file():
        raise BatdlError("there is no such file. Check the path.")
    limits.check_size(path.stat().st_size)
    with path.open("rb") as file:
        head = file.read(4096)
    if not head.strip(b" \t\r\n\xef\xbb\xbf") and len(head) < 4096:
        raise BatdlError("it is empty. Export the test again.")
    if head.startswith(b"\x1f\x8b") and path.parent != scratch:
        return open_table(_gunzip(path, scratch / "unpacked"), overrides, scratch)
    if head.startswith(b"PAR1"):
        return _parquet(path, overrides)
    if head.startswith(b"NEWARE") and b"\0" in head:
        return _neware(path, scratch / "neware.nda")
    if head.startswith(b"PK\3\4"):
        return _archive(path, overrides, scratch)
    if head.startswith(_OLE):
        return _workbook(path, overrides, scratch)
    for start, what, remedy in _UNSUPPORTED:
        if head.startswith(start):
            raise BatdlError(f"it is {what}, which batdl does not read. {remedy}")
    if encoding := wide_encoding(head):
        with (
            path.open(encoding=encoding, errors="replace", newline="") as source,
            (scratch / "text").open("w", encoding="utf-8", newline="") as target,
        ):
            shutil.copyfileobj(source, target)
        return open_text(scratch / "text", overrides)
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", head)) > 0.05 * len(head):
        raise BatdlError(f"it is a binary file that batdl does not read. {_EXPORT_INSTEAD}")
    return open_text(path, overrides)


def wide_encoding(head: bytes) -> str:
    """The encoding of a file that starts with these bytes, if it is UTF-16 or UTF-32."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, pair in (("utf-16-le", rb"[\t-~]\x00"), ("utf-16-be", rb"\x00[\t-~]")):
        if re.match(rb"(%b){8}" % pair, head):
            return encoding
    return ""


def sheets(path: Path) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """The name and the rows, as text, of each sheet of a workbook."""
    from python_calamine import CalamineError, CalamineWorkbook

    if zipfile.is_zipfile(path):
        _members(path)
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            if sheet.height:
                yield name, (list(map(_cell_text, row)) for row in sheet.iter_rows())
    except CalamineError as error:
        raise BatdlError(
            f"it is no readable workbook ({error}). Save it again, with no password, or as CSV."
        ) from error


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        # A duration of over a day shows as a date in 1900, unless its format is [h]:mm:ss.
        return str(moment - datetime(1899, 12, 31) if moment.year < 1904 else moment)
    return " ".join(str(cell).split())


def _gunzip(path: Path, target: Path) -> Path:
    try:
        with gzip.open(path) as source, target.open("wb") as file:
            while piece := source.read(1 << 22):
                file.write(piece)
                limits.check_unpacked(file.tell(), path.stat().st_size, limits.FILE_BYTES)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise _damaged("gzip", error) from error
    return target


def _members(path: Path) -> list[str]:
    """The names in a zip archive, once it is known to be within the limits."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check_unpacked(size, path.stat().st_size, limits.WORKBOOK_BYTES)
            for name in archive.namelist():
                if name.startswith("xl/worksheets/sheet"):
                    with archive.open(name) as sheet:
                        _check_extent(sheet.read(4096))
            return archive.namelist()
    except BatdlError:
        raise
    except Exception as error:  # each decompressor has errors of its own
        raise _damaged("zip or xlsx", error) from error


def _check_extent(sheet_xml: bytes) -> None:
    """A sheet is held as a full rectangle, so one far-off cell could take all memory."""
    if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet_xml):
        columns = sum(26**place * (c - 64) for place, c in enumerate(reversed(corner[1])))
        if columns * int(corner[2]) > limits.WORKBOOK_CELLS:
            raise BatdlError(
                f"a sheet reaches to cell {(corner[1] + corner[2]).decode()}, and the limit is "
                f"{limits.WORKBOOK_CELLS:,} cells. Delete what lies outside the table."
            )


def _archive(path: Path, overrides: Overrides, scratch: Path) -> Table:
    names = _members(path)
    if any(name.endswith(".ndc") for name in names):
        return _neware(path, scratch / "neware.ndax")
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return _workbook(path, overrides, scratch)
    raise BatdlError("it is a zip archive. Unpack it, and name the files or their folder.")


def _workbook(path: Path, overrides: Overrides, scratch: Path) -> Table:
    """The sheet with the samples, and those on which it runs on; failing that, a summary."""
    found, errors = [], []
    for number, (name, rows) in enumerate(sheets(path)):
        text = scratch / f"sheet-{number}"
        with text.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter="\t").writerows(rows)
        try:
            table = open_text(text, overrides, f"workbook, sheet {name}")
            found.append(
                (is_samples(match(table.header, overrides), overrides), text.stat().st_size, table)
            )
        except BatdlError as error:
            errors.append((text.stat().st_size, str(error)))
    if not found:
        raise BatdlError(max(errors)[1] if errors else "it is empty. Export the test again.")
    best = max(found, key=lambda each: each[:2])[2]
    alike = [table for *_, table in found if table.header == best.header and table.probe]
    return _chained(alike[0], alike[1:]) if len(alike) > 1 else best


def _chained(first: Table, later: list[Table]) -> Table:
    for table in later:  # a sheet that runs on does not number its records afresh
        start, again = first.probe[0][0], table.probe[0][0]
        if is_number(start) and is_number(again) and float(again) <= float(start) + 1:
            raise BatdlError(
                f"it holds several tests ({first.container} and {table.container}). Save each as "
                "a file of its own."
            )
    parts = [table.blocks for table in (first, *later)]
    first.blocks = lambda *columns: (block for part in parts for block in part(*columns))
    first.container += f" and {len(later)} more"
    return first


def _parquet(path: Path, overrides: Overrides) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path)
    except (pa.ArrowException, OSError) as error:
        raise _damaged("Parquet", error) from error
    limits.check_rows(file.metadata.num_rows)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    size = sum(group.total_byte_size for group in groups)
    limits.check_unpacked(size, path.stat().st_size, limits.FILE_BYTES)
    header = file.schema_arrow.names
    roles = match(header, overrides)
    if not is_samples(roles, overrides) and not is_summary(roles):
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
        records = fastnda.read(link, cycle_mode="raw").to_arrow()
    except Exception as error:  # whatever a damaged or unknown layout leads to
        raise BatdlError(
            f"this Neware binary cannot be read ({error}). Export it from BTSDA as CSV."
        ) from error
    table = _typed("binary", records.column_names, lambda: iter(records.to_batches(1 << 17)))
    table.maker = "Neware"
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


def _damaged(kind: str, error: Exception) -> BatdlError:
    return BatdlError(f"it is a damaged or cut-off {kind} file ({error}). Copy or export it again.")
