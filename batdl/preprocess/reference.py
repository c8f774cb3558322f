"""The capacity that end of life is a share of: the nominal one, or a cell's own initial one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.preprocess.memo import remembered
from batdl.preprocess.outliers import lone_peaks
from batdl.preprocess.repair import repair

REFERENCES = ("nominal", "initial")
_FIRST_CYCLES = 5  # a limit: the cycles whose median is the initial capacity


def initial_capacity(cell: Cell, initial_cycle: float | None = None) -> float:
    """The median capacity of the first five cycles, or the first check-up's if it stands alone.

    Args:
        initial_cycle: Take the repaired capacity at this age instead, interpolated if need be.
    """
    capacity = cell[CAPACITY]
    measured = capacity.rows(capacity.values > 0)
    if not len(measured):
        return cell.nominal_Ah
    span = _FIRST_CYCLES - 1 if cell.age_unit in ("cycles", "EFC") else 0
    if initial_cycle is not None:
        row = min(int(np.searchsorted(measured.cycle, initial_cycle)), len(measured) - 1)
        known = measured.rows(measured.cycle <= measured.cycle[row] + span)
        repaired = repair(replace(cell, channels={CAPACITY: known}))
        return float(repaired[CAPACITY].at(initial_cycle))
    start = int(lone_peaks(measured.values[:3], cell.nominal_Ah)[0])
    first = measured.values[start:][measured.cycle[start:] <= measured.cycle[start] + span]
    return float(np.median(first[:_FIRST_CYCLES]))


def with_reference(cell: Cell, reference: str, initial_cycle: float | None = None) -> Cell:
    """The cell with the reference capacity as its `nominal_Ah`, which all thresholds rest on.

    A stated life was counted against the nominal capacity, so under `initial` it is dropped.
    """
    if reference == "nominal" or CAPACITY not in cell:
        return cell
    return remembered(
        cell,
        ("initial reference", initial_cycle),
        lambda: replace(cell, nominal_Ah=initial_capacity(cell, initial_cycle), cycle_life=None),
    )
