"""The table of what the user knows about each cell."""

from __future__ import annotations

import csv
import io
import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.files import sheets, wide_encoding
from batdl.io.cyclers.formats import plain

log = logging.getLogger(__name__)

_COLUMNS = {
    "cell_id": "cell(id|name)?|id|name",
    "file": "files?|filename|path",
    "nominal_Ah": "(nominal|rated)(capacity)?(ah)?",
    "nominal_mAh": "(nominal|rated)(capacity)?mah",
    "protocol": "(charging|charge)?(protocol|policy)",
    "batch": "batch(id)?",
    "cycle_life": "(cycle|known)?life(cycles)?",
}
_BLANK = ("", "na", "nan", "null", "none", "unknown")
_MAX_BYTES = 50 * 10**6


@dataclass
class Facts:
    """One cell's entry. `files` are the names or patterns of its files, if the table lists them."""

    nominal_Ah: float | None = None
    protocol: str = ""
    batch: str = ""
    cycle_life: float | None = None
    files: list[str] = field(default_factory=list, compare=False)


def read_metadata(path: Path) -> dict[str, Facts]:
    """The facts by cell id. A cell may have several rows, one for each of its files."""
    try:
        rows, decimal_comma = _rows(path)
        return _parse(path, rows, decimal_comma)
    except (BatdlError, csv.Error) as error:
        raise BatdlError(f"{path}: {error}") from error
    except OSError as error:
        raise BatdlError(f"{path}: {error.strerror}. Check the path of the metadata.") from error


def _rows(path: Path) -> tuple[list[list[str]], bool]:
    """The rows, and whether a comma in a number can be a decimal mark."""
    if path.stat().st_size > _MAX_BYTES:
        raise BatdlError(f"it is over {_MAX_BYTES // 10**6} MB, the limit for a metadata table.")
    data = path.read_bytes()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        tables = [list(rows) for _, rows in sheets(path)]
        return next((rows for rows in tables if any(map(_header, rows))), []), False
    try:
        text = data.decode(wide_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError:
        text = _legacy_text(path, data)
    for delimiter in "\t;,|":
        lines = io.StringIO(text.replace("\0", ""), newline="")
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        if any(_header(row) for row in rows):
            break
    return [[cell.strip() for cell in row] for row in rows], delimiter != ","


def _legacy_text(path: Path, data: bytes) -> str:
    from charset_normalizer import from_bytes

    guesses = from_bytes(data)
    western = any("cp1252" in guess.could_be_from_charset for guess in guesses)
    best = guesses.best()
    encoding = "cp1252" if western or best is None else best.encoding
    log.warning("%s is not UTF-8, and was read as %s. Check its accented names.", path, encoding)
    return data.decode(encoding, "replace")


def _header(row: list[str]) -> dict[str, int]:
    found = {
        column: index
        for column, pattern in _COLUMNS.items()
        for index, name in reversed(list(enumerate(row)))
        if re.fullmatch(pattern, plain(name))
    }
    return found if len(found) > 1 and found.keys() & {"cell_id", "file"} else {}


def _parse(path: Path, rows: list[list[str]], decimal_comma: bool) -> dict[str, Facts]:
    top = next((line for line, row in enumerate(rows) if _header(row)), None)
    if top is None:
        raise BatdlError(
            "it needs a header with cell_id and at least one of nominal_Ah, protocol, batch, "
            "cycle_life and file."
        )
    columns, width = _header(rows[top]), len(rows[top])
    if unused := [name for i, name in enumerate(rows[top]) if name and i not in columns.values()]:
        log.warning("%s: these columns are not used: %s", path, ", ".join(unused))
    table: dict[str, Facts] = {}
    for line, row in enumerate(rows[top + 1 :], top + 2):
        if any(row[width:]):
            raise BatdlError(f"line {line} has more cells than the header. Quote any commas.")
        cells = {name: row[index] for name, index in columns.items() if index < len(row)}
        cell_id = cells.get("cell_id") or Path(cells.get("file", "")).stem
        if not cell_id or row == rows[top]:
            continue
        nominal, milli, life = (
            _number(cells.get(name, ""), name, line, decimal_comma)
            for name in ("nominal_Ah", "nominal_mAh", "cycle_life")
        )
        nominal = milli / 1000 if milli else nominal
        facts = Facts(nominal, cells.get("protocol", ""), cells.get("batch", ""), life)
        if table.setdefault(cell_id, facts) != facts and facts != Facts():
            raise BatdlError(f"line {line} contradicts an earlier line on {cell_id}. Remove one.")
        table[cell_id].files += filter(None, [cells.get("file")])
    if not table:
        raise BatdlError("it lists no cell. Add a row for each, or leave out --metadata.")
    return table


def _number(cell: str, name: str, line: int, decimal_comma: bool) -> float | None:
    if plain(cell) in _BLANK:
        return None
    text = re.sub(r"[\s'\u2019]", "", cell)
    if name == "cycle_life" and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}([.,]0+)?", text):
        text = re.sub(r"[.,]", "", text, count=1)  # lives are whole, so this groups thousands
    elif not decimal_comma and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise BatdlError(f"line {line}: {name} {cell!r} is ambiguous. Write it without a comma.")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = 0
    if not 0 < value <= limits.CYCLE_NUMBER:
        raise BatdlError(
            f"line {line}: {name} is {cell!r}. Give a positive number, up to "
            f"{limits.CYCLE_NUMBER:,}, or leave it blank."
        )
    return value
