"""Finding a table's header under whatever stands above it, or saying what the header lacks."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from batdl.errors import BatdlError
from batdl.io.cyclers.formats import (
    CAPACITIES,
    Overrides,
    is_samples,
    is_summary,
    match,
    missing_roles,
)
from batdl.io.cyclers.values import is_number, looks_numeric
from batdl.io.cyclers.wide_header import cell_columns, is_transposed

DELIMITERS = ("\t", ";", ",", "|", " ")
# Limits.
_MOST_LINES = 1000  # above the header
_TOP_LINES = 20  # a header this high up may hold more digits than letters, as cells' names do
_MOST_COLUMNS = 20_000
_NO_UNIT = r"(?i)^[(\[]?(-*|[\u2013\u2014#]|n/?a)[)\]]?$"
# Numbers are the same bytes in all of these, so each can be tried on a header's names.
ENCODINGS = ("utf-8", "cp1252", "gb18030", "cp932")


class NoTableError(BatdlError):
    """The file is of another kind than those that hold a cell's cycles."""


class Header(NamedTuple):
    """`line` counts from 0, and `height` is 2 where the units stand below the names."""

    line: int
    height: int
    delimiter: str
    names: list[str]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, trimmed."""
    if delimiter == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def find_header(lines: list[bytes], encoding: str, overrides: Overrides) -> Header:
    """The header of a time series; failing that of a capacity table, long before wide."""
    long = wide = bare = None
    nearest, rows_of_data = (0, 0, list[str]()), 0
    for at, line in enumerate(lines[:_MOST_LINES]):
        numeric = len(re.findall(rb"\d", line)) > len(re.findall(rb"[A-Za-z\x80-\xff]", line))
        rows_of_data += numeric or bool(re.search(rb"[\t;,|]\d+[.,]\d", line))
        if (long or wide) and rows_of_data > 20:
            break
        if numeric and (rows_of_data > _TOP_LINES or not re.match(rb"\W*[A-Za-z\x80-\xff]", line)):
            continue
        for header in _readings(lines, at, encoding):
            roles = match(header.names, overrides)
            if is_samples(roles, overrides):
                return header
            if not long and is_summary(roles, overrides):
                ages = [roles[role][0].index for role in ("cycle", "age", "date") if role in roles]
                below = _below(header, lines, ages[0] if ages else 0)
                if not ages or any(re.match(r"\W?\d", cell) for cell in below):
                    long, rows_of_data = header, 0
                bare = bare or header  # it has no rows, or is a line of settings above the header
            if not long and not wide and _is_wide(header, lines, overrides):
                wide, rows_of_data = header, 0
            if (len(roles), len(header.names)) > nearest[:2] and (roles or not numeric):
                nearest = (len(roles), len(header.names), header.names)
    if found := long or wide or bare:
        return found
    first = next((line for line in lines if line.strip()), b"").decode(encoding, "replace")
    raise unrecognised(nearest[2] or [first.strip()], overrides)


def is_table(names: Sequence[str], overrides: Overrides) -> bool:
    """Whether these are the names of any kind of table that can be read."""
    roles = match(names, overrides)
    long = is_samples(roles, overrides) or is_summary(roles, overrides)
    return long or bool(cell_columns(names, overrides)) or is_transposed(names, overrides)


def _is_wide(header: Header, lines: list[bytes], overrides: Overrides) -> bool:
    if is_transposed(header.names, overrides):
        return True
    if not (columns := cell_columns(header.names, overrides)):
        return False
    ages = _below(header, lines, columns[0].age.index)
    distinct = len(set(ages)) == len(ages)  # a time series repeats its cycle numbers
    return distinct and any(map(looks_numeric, ages))


def _below(header: Header, lines: list[bytes], index: int) -> list[str]:
    """The first few cells of a column that are not blank."""
    below = lines[header.line + header.height :][:5]
    rows = (split(line.decode(errors="replace"), header.delimiter) for line in below)
    return [row[index] for row in rows if len(row) > index and row[index]]


def _readings(lines: list[bytes], at: int, likeliest: str) -> Iterator[Header]:
    """Each way to read a line as a header: alone, or with units on the line below."""
    pair = lines[at : at + 2]
    for encoding in [likeliest] if lines[at].isascii() else dict.fromkeys([likeliest, *ENCODINGS]):
        line, *below = (each.decode(encoding, "replace").strip("\ufeff\r\n") for each in pair)
        for delimiter in DELIMITERS:
            names = split(line, delimiter) if delimiter in line else []
            if delimiter == DELIMITERS[0] and not re.search("[\t;,|]", line):
                yield Header(at, 1, delimiter, split(line, delimiter))  # a lone column
            if not 1 < len(names) < _MOST_COLUMNS or (
                delimiter == " " and re.search("[\t;,]", line)
            ):
                continue
            under = split(below[0], delimiter) if below else []
            if any(under[:2]) and not any(is_number(cell) and cell != "1" for cell in under):
                under = [re.sub(_NO_UNIT, "", cell) for cell in under] + [""] * len(names)
                joined = [f"{name} {under[i]}".strip() for i, name in enumerate(names)]
                both, top, bottom = (len(match(h, Overrides())) for h in (joined, names, under))
                if both >= top and both > bottom:
                    yield Header(at, 2, delimiter, joined)
            yield Header(at, 1, delimiter, names)


def unrecognised(names: Sequence[str], overrides: Overrides) -> BatdlError:
    """The error that names what is missing, for the kind of table that this most resembles."""
    return NoTableError(_lacking(names, overrides))


def _lacking(names: Sequence[str], overrides: Overrides) -> str:
    roles = match(names, overrides)
    shown = ", ".join(name for name in names if name)
    shown = "".join(c for c in shown[:300] if c.isprintable()) + "..." * (len(shown) > 300)
    found = f"was found in a header (the nearest: {shown!r})."
    for role, name in overrides.columns.items():
        if role not in roles and not overrides.drops(role):
            return f"no column {name!r} {found} Mend --column {role}=."
    missing = missing_roles(roles, overrides)
    measured = "current" in roles or "voltage" in roles
    has_age = "cycle" in roles or ("age" in roles and "time" not in roles)
    has_capacity = any(role in roles for role in CAPACITIES)
    if measured or not overrides.needs_voltage or not (has_age or has_capacity):
        options = " ".join(f"--column {role}=NAME" for role in missing)
        other = (
            " If it has a row per cycle, name its capacity instead: --column "
            "discharge_capacity=NAME."
            if has_age and not has_capacity
            else " A capacity table needs cycle and discharge_capacity_Ah."
        )
        return (
            f"no column for {' or '.join(missing)} {found} A time series needs time, current and "
            f"voltage: name them with {options}.{other * overrides.needs_voltage}"
        )
    if has_capacity:
        return (
            f"no column for the cycle or the age {found} Name it with --column cycle=NAME, and "
            "give --age-unit if it counts EFC, Ah or days. If the rows are cycles 1, 2, 3 and so "
            "on, add --column cycle=none."
        )
    if specific := [name for name in names if re.search(r"(?i)Ah\W*(k?g|cm)|比容量", name)]:
        return (
            f"no column for the discharge capacity {found} {specific[-1]!r} is per mass or area: "
            "multiply it by the cell's, and name the result discharge_capacity_Ah."
        )
    return (
        f"no column for the discharge capacity {found} Name it with --column "
        "discharge_capacity=NAME. If each column is a cell, list the cells in --metadata. If it "
        "is a time series, name its columns with --column time=NAME, current=NAME, voltage=NAME."
    )
