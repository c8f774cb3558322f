"""Workbooks: which sheets hold the test, which run on from another, and which are other cells."""

from __future__ import annotations

import csv
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time
from pathlib import Path

from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.formats import CAPACITIES, Overrides, is_samples, match
from batdl.io.cyclers.header import NoTableError
from batdl.io.cyclers.text import Table, open_text
from batdl.io.cyclers.values import is_number

_LONG_SHEET = 50  # rows; a limit: nobody goes on to a new sheet sooner
ZIP, OLE = b"PK\3\4", b"\xd0\xcf\x11\xe0"


def open_workbook(path: Path, overrides: Overrides, scratch: Path) -> list[Table]:
    """A table for each test: from the sheets with samples, or failing those with capacities."""
    found, errors = [], []
    for number, (name, rows) in enumerate(sheets(path)):
        text = scratch / f"sheet-{number}"
        with text.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter="\t").writerows(rows)
        try:
            table = open_text(text, overrides, f"workbook, sheet {name}")
            table.sheet = name.strip()
            found.append((_kind(table, overrides), text.stat().st_size, table))
        except BatdlError as error:
            errors.append((text.stat().st_size, name, str(error)))
    if not found:
        raise NoTableError(max(errors)[2] if errors else "it is empty. Export the test again.")
    kind, _, best = max(found, key=lambda each: each[:2])
    tests: list[Table] = []
    alike = [
        table
        for own, _, table in found
        if own == kind and table.probe and (not kind[0] or table.header[:3] == best.header[:3])
    ]
    for table in alike or [best]:
        if tests and _runs_on(tests[-1], table, overrides):
            _chain(tests[-1], table)
        else:
            tests.append(table)
    if len(tests) > 1:
        read = {table.sheet for table in alike}
        names = [name for _, name, _ in errors] + [table.sheet for *_, table in found]
        if unread := ", ".join(name for name in names if name not in read):
            for table in tests:
                table.notes.append(f"sheets that hold no such table are not read: {unread}")
    elif not overrides.lists(tests[0].sheet):
        tests[0].sheet = ""
    return tests


def _kind(table: Table, overrides: Overrides) -> tuple[bool, bool, bool]:
    """The greater, the more a sheet tells: samples, then cycles, then steps."""
    roles = match(table.header, overrides)
    if is_samples(roles, overrides) and not table.has_row_per_cycle(roles):
        return True, True, True
    return False, "state" not in roles or table.has_row_per_cycle(roles), CAPACITIES[0] in roles


def _runs_on(first: Table, later: Table, overrides: Overrides) -> bool:
    """Whether a sheet goes on where another ended: its records, or its time, do not start again."""
    if first.header != later.header or overrides.lists(later.sheet):
        return False
    roles = match(first.header, overrides)
    if "cell" in roles:
        return True
    if len(first.probe) < _LONG_SHEET:
        return False
    dates = {column.index for column in roles.get("date", ())}
    for index in (0, *(roles[role][0].index for role in ("time", "cycle", "age") if role in roles)):
        start, end, again = first.probe[0][index], first.probe[-1][index], later.probe[0][index]
        if index not in dates and all(map(is_number, (start, end, again))) and start != end:
            start, end, again = (cell.replace(",", ".") for cell in (start, end, again))
            return float(again) >= float(end) > float(start)
    index = roles["time"][0].index if "time" in roles else 0
    return later.probe[0][index] not in first.first_cells(index)


def _chain(first: Table, later: Table) -> None:
    parts = first.blocks, later.blocks
    first.blocks = lambda *columns: (block for part in parts for block in part(*columns))
    first.container += f", {later.sheet}"


def sheets(path: Path) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """The name and the rows, as text, of each sheet of a workbook."""
    from python_calamine import CalamineError, CalamineWorkbook

    if zipfile.is_zipfile(path):
        members(path)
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


def members(path: Path) -> list[str]:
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
        raise damaged("zip or xlsx", error) from error


def _check_extent(sheet_xml: bytes) -> None:
    """A sheet is held as a full rectangle, so one far-off cell could take all memory."""
    if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet_xml):
        columns = sum(26**place * (c - 64) for place, c in enumerate(reversed(corner[1])))
        if columns * int(corner[2]) > limits.WORKBOOK_CELLS:
            raise BatdlError(
                f"a sheet reaches to cell {(corner[1] + corner[2]).decode()}, and the limit is "
                f"{limits.WORKBOOK_CELLS:,} cells. Delete what lies outside the table."
            )


def damaged(kind: str, error: Exception) -> BatdlError:
    """The error for a packed file that does not open."""
    return BatdlError(f"it is a damaged or cut-off {kind} file ({error}). Copy or export it again.")
