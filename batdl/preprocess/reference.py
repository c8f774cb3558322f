"""The capacity that end of life is a share of: the nominal one, or a cell's own initial one."""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from batdl.cell import CAPACITY, Cell

REFERENCES = ("nominal", "initial")
_FIRST_CYCLES = 5

_REBASED: WeakKeyDictionary[Cell, Cell] = WeakKeyDictionary()


def initial_capacity(cell: Cell) -> float:
    """The median capacity of the first five cycles, or the first check-up's if it stands alone."""
    capacity = cell[CAPACITY]
    measured = capacity.rows(capacity.values > 0)
    if not len(measured):
        return cell.nominal_Ah
    span = _FIRST_CYCLES - 1 if cell.age_unit in ("cycles", "EFC") else 0
    first = measured.values[measured.cycle <= measured.cycle[0] + span]
    return float(np.median(first[:_FIRST_CYCLES]))


def with_reference(cell: Cell, reference: str) -> Cell:
    """The cell with the reference capacity as its `nominal_Ah`, which all thresholds rest on.

    A stated life was counted against the nominal capacity, so under `initial` it is dropped.
    """
    if reference == "nominal" or CAPACITY not in cell:
        return cell
    if cell not in _REBASED:
        _REBASED[cell] = replace(cell, nominal_Ah=initial_capacity(cell), cycle_life=None)
    return _REBASED[cell]
