"""What the name of a file or folder says: the cell, apart from the week, date or kind of export."""

from __future__ import annotations

import re
from pathlib import Path

_COUNTED = r"(?:week|wk|part|pt|export|day|month|segment|cont|continued|resumed|restart)"
_KIND = (
    r"time[ _-]?series|cycle[ _-]?data|summary|statistics|meta[ _-]?data|info|eis|impedance|copy"
)
_ISO_DATE = r"(?:19|20)\d\d[-_.]?(?:0\d|1[0-2])[-_.]?[0-3]\d"
_DATE = rf"{_ISO_DATE}|[0-3]?\d[-_.][0-3]?\d[-_.](?:20)?\d\d"
_PART = re.compile(rf"(?i)(?<![a-z]){_COUNTED}[ _-]?(\d+)")
_AT_END = rf"(?:^|[ _.-]+)(?:{_COUNTED}[ _-]?\d*|{_KIND}|{_DATE})$"
_AT_START = rf"^(?:{_ISO_DATE}|{_COUNTED}[ _-]?\d+)[ _.-]+"
_ADDED = re.compile(f"(?i){_AT_END}|{_AT_START}")


def natural_order(path: Path | str) -> list[str]:
    """A sort key under which part2 comes before part10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def cell_name(stem: str) -> str:
    """`A1` for `A1_week3`, `A1_timeseries` or `A1_2024-03-05`; nothing for `week3`."""
    while (shorter := _ADDED.sub("", stem, count=1)) != stem:
        stem = shorter
    return stem


def part_number(name: str) -> int | None:
    """3 for `week3` or `A1_part3`."""
    return int(found[-1]) if (found := _PART.findall(name)) else None


def date_in(name: str) -> str:
    """The date that a name ends or starts with, written with dashes, or nothing."""
    if not (found := re.search(rf"(?<!\d)(?:{_DATE})$|^{_ISO_DATE}", name)):
        return ""
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", found[0])
    return re.sub("[_.]", "-", date)


def shape(name: str) -> str:
    """A name without its numbers, which the files of a series share."""
    return re.sub(r"\d+", "#", name.casefold())
