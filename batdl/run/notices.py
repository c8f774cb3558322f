"""What a command tells of its inputs: what the model read, and what it did not."""

from __future__ import annotations

from collections.abc import Sequence

from batdl.cell import Cell
from batdl.models.base import Model
from batdl.run.scoring import names_in


def inputs_read(model: Model, cells: Sequence[Cell]) -> dict[str, str]:
    """The channels and conditions that a fitted model reads, and the cells' other ones."""
    channels, conditions = model.inputs_read
    unread = [n for names in names_in(cells) for n in names if n not in (*channels, *conditions)]
    lists = {"Channels read": channels, "Conditions read": conditions, "Not read": unread}
    return {title: ", ".join(names) for title, names in lists.items() if names}


def inputs_line(inputs: dict[str, str], option: str) -> str:
    """`inputs_read` for the terminal, with the option that leaves one out."""
    lists = " ".join(f"{title}: {names}." for title, names in inputs.items())
    return f"{lists} Leave any out with {option}.".lstrip()
