"""One cell's rows of a table: in order, with one row for each age."""

from __future__ import annotations

import numpy as np

from batdl.cell import CAPACITY, CHARGE_CAPACITY
from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.cycles import Cycles, count_on, take

STATE = "state"
"""In a table with a row per step: +1 for a charge and -1 for a discharge."""

_ALIKE = 1.1  # measurements of one check-up differ by less than this factor


class RepeatedAgesError(BatdlError):
    """So many ages have several capacities that the rows are not cycles of one cell."""


def tidy(cycles: Cycles, named: bool, notes: list[str]) -> Cycles:
    """The rows by rising age, with each cycle's own capacities, and these positive.

    `named` says that a column names the cell, so that the rows are surely of one.
    """
    if STATE in cycles:
        cycles = _from_steps(cycles, notes)
    if (early := cycles["cycle"] < 0).any() and not early.all():
        notes.append(f"rows left out for an age below zero: {int(early.sum()):,}")
        cycles = take(cycles, ~early)
    if (wrong := (cycles["cycle"] < 0) | (cycles["cycle"] > limits.AGE)).any():
        raise BatdlError(
            f"it has an age of {cycles['cycle'][wrong][0]:.12g}, and the limit is 0 to "
            f"{limits.AGE:,}. Mend it, or name the right column with --column cycle=NAME."
        )
    if not (np.diff(cycles["cycle"]) > 0).all():
        cycles = _in_order(cycles, named, notes)
    if (cycles["cycle"] == cycles["cycle"].round()).all():
        cycles["cycle"] = cycles["cycle"].astype(np.int64)
    for name in (CAPACITY, CHARGE_CAPACITY):
        if name in cycles:
            known = np.isfinite(cycles[name])
            cycles[name][known] = _own(cycles[name][known], cycles["cycle"][known], name, notes)
    return cycles


def _from_steps(steps: Cycles, notes: list[str]) -> Cycles:
    """The sums of each cycle's steps, if that is what the rows are."""
    state = steps.pop(STATE)
    first = np.flatnonzero(np.diff(steps["cycle"], prepend=np.nan) != 0)
    if not (state < 0).any() or not (state > 0).any():
        return steps
    if len(first) == len(state):  # as in a log that numbers each step as a cycle
        notes.append("the rows are steps: only the discharges are read")
        return take(steps, state < 0)
    notes.append("the rows are steps: each cycle's charges and discharges are summed")
    size = np.abs(np.nan_to_num(steps[CAPACITY]))
    charged = np.abs(np.nan_to_num(steps.get(CHARGE_CAPACITY, size)))
    return {
        "cycle": steps["cycle"][first],
        CAPACITY: np.add.reduceat(size * (state < 0), first),
        CHARGE_CAPACITY: np.add.reduceat(charged * (state > 0), first),
    }


def _in_order(cycles: Cycles, named: bool, notes: list[str]) -> Cycles:
    age, capacity = cycles["cycle"], cycles[CAPACITY]
    order = np.argsort(age, kind="stable")
    first = np.flatnonzero(np.diff(age[order], prepend=-1))
    least, greatest = (each.reduceat(np.abs(capacity[order]), first) for each in (np.fmin, np.fmax))
    clashes = greatest > least
    if not clashes.any():
        if len(first) < len(age):
            notes.append(f"rows merged as repeats of the same age: {len(age) - len(first):,}")
        if (np.diff(age) < 0).any():
            notes.append("the rows were put in order of age")
        return _merged(take(cycles, order), first)
    distinct = age[order][first]
    every_cycle = len(first) > 1 and np.median(np.diff(distinct)) == 1 and not (age % 1).any()
    falls = np.flatnonzero(np.diff(age) < 0) + 1
    in_runs = every_cycle and 0 < len(falls) < len(age) / 3 and np.mean(np.diff(age) == 1) > 0.5
    if in_runs and ((age[falls] <= max(distinct[0], 1) + 1).all() or clashes.mean() > 0.2):
        cycles = cycles | {"cycle": count_on(age, notes).astype(float)}
        return cycles if (np.diff(cycles["cycle"]) > 0).all() else _in_order(cycles, named, notes)
    apart = clashes if every_cycle else greatest > _ALIKE * least
    if apart.mean() > 1 / 3 and apart.sum() > 2 * named:
        raise RepeatedAgesError(f"it has several capacities for cycle {distinct[apart][0]:.7g}.")
    shown = ", ".join(f"{each:.7g}" for each in distinct[clashes][:8])
    if not every_cycle:
        notes.append(f"several capacities at one age ({shown}): their median is used")
        return _merged(take(cycles, order), first)
    notes.append(f"a cycle number stands twice ({shown}): each row is a cycle, later ones move up")
    _, once = np.unique(np.c_[age, capacity], axis=0, return_index=True)
    cycles = take(cycles, order[np.isin(order, once)])
    place = np.arange(len(once))
    return cycles | {"cycle": np.maximum.accumulate(cycles["cycle"] - place) + place}


def _merged(cycles: Cycles, first: np.ndarray) -> Cycles:
    """One row for each run of rows that starts at `first`, with the median of what they hold."""
    if len(first) == len(cycles["cycle"]):
        return cycles
    run = np.repeat(np.arange(len(first)), np.diff(first, append=len(cycles["cycle"])))
    merged = {}
    for name, column in cycles.items():
        ordered = column[np.lexsort((column, run))]  # blanks last
        count = np.add.reduceat(np.isfinite(column), first).clip(1)
        merged[name] = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
    return merged


def _own(capacity: np.ndarray, age: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """Each cycle's own capacity, from a column that may be negative or a running total."""
    if (capacity < 0).sum() > (capacity > 0).sum():
        notes.append(f"{name} is negative: its sign was dropped")
        capacity = -capacity
    rises = np.diff(capacity)
    if len(rises) < 2 or (rises >= 0).mean() < 0.9 or age.dtype.kind != "i":
        return capacity
    gains = np.where(rises >= 0, rises / np.diff(age), capacity[1:])  # a total may start again
    usual = np.median(gains[:9])
    sums_up = usual * max(age[0], 1) > 0.5 * capacity[0] and capacity.max() > 2.5 * usual
    if not (sums_up and np.median(gains) > 0.3 * usual > 0):  # a new cell's gains soon cease
        return capacity
    notes.append(f"{name} is a running total: taken cycle by cycle")
    return np.r_[capacity[0] if capacity[0] < 2 * usual else np.nan, gains]
