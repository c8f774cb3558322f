"""A capacity table's columns, read whole: what long and wide tables share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from batdl.cell import CAPACITY
from batdl.errors import BatdlError
from batdl.io.cyclers import limits, values
from batdl.io.cyclers.columns import in_si
from batdl.io.cyclers.export import Export, NoDischargeError
from batdl.io.cyclers.formats import Column
from batdl.io.cyclers.loading import Dropped
from batdl.io.cyclers.text import Table
from batdl.io.tables.rows import RepeatedAgesError, tidy


class Contents:
    """Some columns of a table, read whole.

    Attributes:
        numbers: By the column's index; NaN where blank.
        labels, words: For a column of text, each row's position in its list of words. A blank is 0.
    """

    def __init__(
        self,
        table: Table,
        numbers: Collection[Column],
        texts: Collection[Column],
        needed: Collection[Column],
    ) -> None:
        """Cells that are no numbers are counted in `dropped`, for the `needed` columns."""
        self.dropped, self.rows = Dropped(), 0
        marks = {c: values.decimal_mark(table.first_cells(c.index), table.decimal) for c in numbers}
        seen = {column.index: {"": 0} for column in texts}
        read, coded, checked = defaultdict(list), defaultdict(list), set(needed)
        for block in table.blocks([column.index for column in numbers], list(seen)):
            for column, mark in marks.items():
                read[column.index].append(values.numbers(block[column.index], mark))
                if column in checked:
                    self.dropped.look(block[column.index], read[column.index][-1], column)
            for index, known in seen.items():
                coded[index].append(values.labels(block[index], known))
            self.rows += len(next(iter(block.values())))
            limits.check_table_cells(self.rows * len(block))
        self.numbers = {c.index: np.concatenate([[], *read.pop(c.index, ())]) for c in marks}
        self.labels = {i: np.concatenate([np.empty(0, int), *coded[i]]) for i in seen}
        self.words = {index: list(known) for index, known in seen.items()}


def capacities(numbers: np.ndarray, role: str, column: Column) -> tuple[np.ndarray, list[str]]:
    """A column of capacity in Ah, or of state of health as a share; and what was assumed."""
    if role == "soh":
        percent = np.nanmax(numbers, initial=0) > 5
        note = f"there is no capacity: {column.name!r} is taken as a share of the nominal capacity"
        return numbers / (100 if percent else 1), [note]
    note = f"{column.name!r} has no unit: taken as Ah (or give --unit capacity=)"
    return in_si(numbers, role, column), [note] * (not column.unit)


def finished(export: Export, remedy: str) -> Export:
    """One cell's export, with its rows tidied. `remedy` is for many rows to each cycle."""
    cycles, notes = export.cycles, list(export.notes)
    count = len(cycles["cycle"])
    try:
        cycles = tidy(cycles, "cell" in export.columns, notes) if count else cycles
    except RepeatedAgesError as error:
        raise BatdlError(f"{error} {remedy}") from error
    if not (cycles[CAPACITY] > 0).any():
        raise NoDischargeError(
            f"there is no discharge capacity above zero in its {count:,} rows. Export more of the "
            "test."
        )
    return replace(export, rows=count, cycles=cycles, notes=notes)
