"""Telling a wide table, with a column for each cell, by its header."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from batdl.io.cyclers.formats import CAPACITIES, Column, Overrides, known_unit, match
from batdl.io.cyclers.values import is_number
from batdl.io.cyclers.vocabulary import plain

PERCENT = "%"
"""The unit of a cell's column that holds its state of health."""

_UNIT = r"(?i)[\s_/]*(?:[(\[]|(?<=[\s_/]))([muμ]? ?Ah|%)[)\]]?(?![^\W_])"
_CAPACITY = r"(?i)(?:(?:discharge|dchg)[\s_.-]*)?capacity|放电容量|容量"
_QUANTITY = (
    "volt|curr|temp|energ|effic|resist|imped|time|date|charg|chg|cap|power|soc|soh|retention|mean"
    "|average|median|std|note|comment|remark|unnamed|index|step|mahg|电|率|温|时|量"
)


class CellColumn(NamedTuple):
    """The name of a cell, the column with its capacities, and the column with their ages."""

    cell: str
    capacity: Column
    age: Column


def cell_columns(names: Sequence[str], overrides: Overrides) -> list[CellColumn]:
    """The cells of a wide table, each with the column of ages to its left. Empty if not wide."""
    roles = match(names, overrides)
    ages = roles.get("cycle") or [age for age in roles.get("age", ()) if age.unit != "hours"]
    if not ages or "cell" in roles or any(role in roles for role in CAPACITIES):
        return []
    by_index = {age.index: age for age in ages}
    other_ages = {age.index for age in roles.get("age", ())}
    stated = known_unit("capacity", overrides.units.get("capacity", ""))
    age, cells, others = by_index[min(by_index)], [], 0
    for index, name in enumerate(names):
        if index in by_index or re.fullmatch(rf"{re.escape(age.name)}\.\d+", name):
            age = by_index.get(index) or replace(age, index=index)
        elif name and index not in other_ages and not overrides.ignores(name):
            cell, unit = _cell_and_unit(name, overrides)
            if _names_a_cell(cell, overrides):
                cells.append(CellColumn(cell, Column(index, name, stated or unit), age))
            else:
                others += 1
    if any(each.capacity.unit != PERCENT for each in cells):
        others += sum(each.capacity.unit == PERCENT for each in cells)
        cells = [each for each in cells if each.capacity.unit != PERCENT]
    if any(overrides.lists(each.cell) for each in cells):
        return cells
    telling = all(re.search(r"(?i)\d|cell|^.$", each.cell) for each in cells) or len(cells) > 4
    measured = "current" in roles and "voltage" in roles and len(cells) < 9
    return cells if len(cells) > max(others, 1) and telling and not measured else []


def is_transposed(names: Sequence[str], overrides: Overrides) -> bool:
    """Whether each row is a cell, under a header of ages."""
    ages = [name for name in names[1:] if name]
    return len(ages) > 2 and all(map(is_number, ages)) and "cell" in match(names[:1], overrides)


def _cell_and_unit(name: str, overrides: Overrides) -> tuple[str, str]:
    """`cell 7` and `mAh` from `cell 7 capacity (mAh)`."""
    if overrides.lists(name) and PERCENT not in name:
        return name, ""
    name = unicodedata.normalize("NFKC", name)
    unit = re.search(_UNIT, name)
    cell = re.sub(_CAPACITY, "", re.sub(_UNIT, "", name)).strip(" _-:,.")
    if unit and unit[1] == PERCENT:
        return (name, "") if re.search(r"(?i)eff|\bce(?![a-z])|soc|dod", cell) else (cell, PERCENT)
    return cell, known_unit("capacity", unit[1]) if unit else ""


def _names_a_cell(name: str, overrides: Overrides) -> bool:
    if overrides.lists(name):
        return True
    if re.search(r"(?i)[(\[/]\W*(m?V|m?A|m?Wh?|s|%|°?C|m?Ohm|m?Ah/\w+)\W*$|%$|^unnamed", name):
        return False
    return bool(name) and (bool(re.search(r"\d", name)) or not re.search(_QUANTITY, plain(name)))
