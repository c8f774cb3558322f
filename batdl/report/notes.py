"""Gathering like notes into one line."""

from __future__ import annotations

import re
from collections.abc import Iterable

_MOST_NAMES = 5  # a limit, for one line
# Notes are alike if they differ only in numbers, in file names, and in how these are listed.
_VARYING = re.compile(r"\S*\d\S*|\S+\.[A-Za-z]{2,5}\b\S*|\b(and|more)\b|s\b")


def listed(names: Iterable[str]) -> str:
    """The first few names, and how many others there are."""
    names = list(dict.fromkeys(names))
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {rest:,} more" * (rest > 0)


def gathered(notes: Iterable[tuple[str, str]]) -> list[str]:
    """A line for each kind of (cell, note): the first, and which cells have others like it.

    The notes of one cell may come without its name.
    """
    kinds: dict[tuple[str, ...], list[tuple[str, str]]] = {}
    for name, note in dict.fromkeys(notes):
        kinds.setdefault(tuple(_VARYING.sub("", note).split()), []).append((name, note))
    lines = []
    for (name, note), *others in kinds.values():
        names = listed(other for other, _ in others)
        if all(text == note for _, text in others):
            name = listed([name, *(other for other, _ in others)])
        else:
            whose = f", for {names}" * (names != name)
            note += f" ({len(others):,} more like this{whose})"
        lines.append(f"{name}: {note}" if name else note)
    return lines
