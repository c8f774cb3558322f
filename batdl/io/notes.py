"""What a reader says of its work: notes on sure repairs, and guesses that become doubts."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from batdl.cell import Cell, Doubt

IF_FAILED = "If the cell has failed, give it the status failed in the metadata."
"""Starts the remedy of each doubt that such a status settles."""
RENUMBER = "Mend the ages, so that they count on from the start of the test."


@dataclass(frozen=True)
class Guess:
    """A note on something that may have changed a cell's age, identity or last measurements.

    Attributes:
        text: As a note is written: without a capital or a full stop.
        remedy: Whole sentences.
    """

    about: Literal["age", "identity", "capacity"]
    text: str
    remedy: str

    def __str__(self) -> str:
        return self.text


Note = str | Guess


def in_file(name: str, note: Note) -> Note:
    """The note, led by the name of the file that it is about."""
    return replace(note, text=f"{name}: {note}") if isinstance(note, Guess) else f"{name}: {note}"


def noted(cell: Cell, notes: Iterable[Note]) -> Cell:
    """The cell with these notes too, and with a doubt for each that is a guess."""
    if not (notes := list(notes)):
        return cell
    accept = f"If it is right as read, add --accept {shlex.quote(cell.cell_id)}."
    doubts = [
        Doubt(note.about, _sentence(note.text), f"{note.remedy} {accept}".lstrip())
        for note in notes
        if isinstance(note, Guess)
    ]
    return replace(cell, notes=(*cell.notes, *map(str, notes)), doubts=(*cell.doubts, *doubts))


def sure_notes(cell: Cell) -> list[str]:
    """The notes that none of the cell's doubts repeats."""
    reasons = {doubt.reason for doubt in cell.doubts}
    return [note for note in cell.notes if _sentence(note) not in reasons]


def listed(ages: np.ndarray, unit: str = "cycles") -> str:
    """Some ages, for a note."""
    shown = ", ".join(f"{age:.7g}" for age in ages[:8])
    more = f" and {len(ages) - 8:,} more" * (len(ages) > 8)
    if unit != "cycles":
        return f"{shown} {unit}{more}"
    return f"cycle{'s' * (len(ages) > 1)} {shown}{more}"


def some(names: Sequence[str], most: int = 10) -> str:
    """The first few names, and a count of the rest."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _sentence(text: str) -> str:
    """A note as a sentence. The name of a file or a cell keeps its case."""
    return re.sub(
        r"^[a-z]+ |^implausible:", lambda word: word[0].capitalize(), text.rstrip(".")
    ) + "." * (text[-1:] != "?")
