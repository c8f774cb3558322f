"""A wide table: a column for each cell, or a row for each cell under a header of ages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from batdl.cell import CAPACITY
from batdl.errors import BatdlError
from batdl.io.cyclers.export import Export, Readers
from batdl.io.cyclers.formats import Column, Overrides, known_unit, match
from batdl.io.cyclers.text import Table
from batdl.io.cyclers.wide import cell_columns
from batdl.io.facts import Facts
from batdl.io.tables.ages import Age, choose_age
from batdl.io.tables.contents import Contents, capacities, finished

_Cell = tuple[str, Column, np.ndarray, np.ndarray]  # its name, column, ages and capacities


def column_readers(path: Path, table: Table, overrides: Overrides) -> Readers:
    """Read a table with a column for each cell."""
    found = cell_columns(table.header, overrides)
    ages = list({each.age.index: each.age for each in found}.values())
    roles = {"cycle": ages[:1]} if len(ages) > 1 else match(table.header, overrides)
    age = choose_age(roles, overrides)
    if len(ages) == 1 and age.column:
        ages = [age.column]
    columns = [*ages, *(each.capacity for each in found)]
    contents = Contents(table, columns, [], columns)
    cells = [
        (name, column, contents.numbers[(own if len(ages) > 1 else ages[0]).index], numbers)
        for name, column, own in found
        if np.isfinite(numbers := contents.numbers[column.index]).any()
    ]
    kept = sum(int(np.isfinite(own + numbers).sum()) for *_, own, numbers in cells)
    notes = contents.dropped.report(table, kept, columns[:2])
    read = {column.index for column in (*ages, *(column for _, column, *_ in cells))}
    if others := [name for i, name in enumerate(table.header) if name and i not in read]:
        notes.append(f"not read, as they hold no cell's capacity: {', '.join(others)}")
    return _readers(path, f"{table.format()}, a column for each cell", cells, age, notes)


def row_readers(path: Path, table: Table, overrides: Overrides) -> Readers:
    """Read a table with a row for each cell."""
    unit = known_unit("capacity", overrides.units.get("capacity", ""))
    names, *columns = (Column(i, name, unit) for i, name in enumerate(table.header) if name)
    contents = Contents(table, columns, [names], columns)
    ages = np.array([float(column.name.replace(",", ".")) for column in columns])
    rows = np.array([contents.numbers[column.index] for column in columns]).T
    cells = [
        (contents.words[names.index][label], Column(0, "the capacity", unit), ages, numbers)
        for label, numbers in zip(contents.labels[names.index], rows, strict=True)
        if label
    ]
    notes = contents.dropped.report(table, int(np.isfinite(rows).sum()), columns[:1])
    age = Age(Column(0, "the header"), overrides.age_unit or "cycles")
    return _readers(path, f"{table.format()}, a row for each cell", cells, age, notes)


def _readers(
    path: Path, format_: str, cells: Sequence[_Cell], age: Age, notes: list[str]
) -> Readers:
    if twice := [name for name, count in Counter(cell[0] for cell in cells).items() if count > 1]:
        raise BatdlError(f"it has two cells named {twice[0]!r}. Rename or remove one.")
    readers: Readers = {}
    for name, column, ages, numbers in cells:
        known = np.isfinite(ages + numbers)
        unnamed = Column(column.index, "the capacity", column.unit)  # one note for all the cells
        capacity, assumed = capacities(numbers[known], "capacity", unnamed)
        export = Export(
            path,
            format_,
            len(ages),
            {"cycle": age.column or column, "discharge_capacity": column},
            {"cycle": ages[known] * age.size, CAPACITY: capacity},
            [*notes, *age.notes(), *assumed],
            facts=Facts(age_unit=age.unit),
            age_size=age.size,
        )
        readers[name] = partial(finished, export, "A wide table needs one row for each age.")
    return readers
