"""Everything that was read of one cell, as channels and conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from batdl import cell as names
from batdl.cell import Cell, Channel
from batdl.errors import BatdlError
from batdl.io.cyclers.conditions import FIRST_CYCLES, derive_conditions
from batdl.io.cyclers.curves import discharges
from batdl.io.cyclers.cycle_kinds import AGEING, DEAD, KIND_NAMES, PARTIAL, UNMEASURED, classify
from batdl.io.cyclers.cycles import EXTRA_COLUMN, Cycles, is_row_per_cycle, take
from batdl.io.cyclers.export import Export
from batdl.io.cyclers.joining import join
from batdl.io.cyclers.last_cycles import judge_last_cycles
from batdl.io.cyclers.profiles import charges, profile_channels
from batdl.io.cyclers.repeated_files import distinct
from batdl.io.cyclers.samples import Samples
from batdl.io.notes import Guess, Note, in_file, listed, noted, some
from batdl.io.plausible import doubts, leap_in_age
from batdl.io.status import with_status

_TEMPERATURES = (names.MIN_TEMPERATURE, names.MEAN_TEMPERATURE, names.MAX_TEMPERATURE)
SCALARS = (
    *(names.CAPACITY, names.CHARGE_CAPACITY, names.CHARGE_TIME, names.RESISTANCE),
    *_TEMPERATURES,
)
_T = TypeVar("_T")
_GRID_POINTS = 1000  # as in Severson et al. (2019)
_GRID_CYCLES = 9  # a limit: only the first, so that no later cycle moves the grid
# Limits: a first capacity is within this factor of the nominal one, or within so many points of
# 100%; and a summary's capacities are within this share of its time series'.
_SAME_SIZE, _NEAR_100, _SAME_CAPACITY = 1.5, 5, 0.02


@dataclass(frozen=True)
class History:
    """Every cycle of a cell.

    In `cycles`, `file` is a position in `exports`, and `used` marks those that give the capacity.
    `later` are the capacities that only a summary has.
    """

    exports: list[Export]
    cycles: Cycles
    notes: list[Note]
    nominal_Ah: float | None
    age_unit: str
    later: Channel | None = None

    def cell(self, name: str) -> Cell:
        """The cell, with what its files say of it. An unknown nominal capacity is set to 1 Ah."""
        channels, facts = self.channels(), self.exports[0].facts
        found = doubts(channels, self.nominal_Ah, self._window())
        if names.CAPACITY in channels:
            found += leap_in_age(channels[names.CAPACITY], self.age_unit)
        cell = Cell(
            name,
            self.nominal_Ah or 1.0,
            channels,
            facts.protocol,
            facts.batch,
            facts.cycle_life,
            conditions=self.conditions(),
            age_unit=self.age_unit,
        )
        return with_status(noted(cell, [*self.notes, *facts.notes, *found]), facts.status)

    def measured(self) -> np.ndarray:
        """Marks the cycles in the channel of capacity: the `used` ones, and a dead cell's last."""
        counts = (
            not self.exports[0].samples or self.age_unit == "cycles"
        )  # else its age stands still
        marks: np.ndarray = self.cycles["used"] | ((self.cycles["kind"] == DEAD) & counts)
        return marks

    def channels(self) -> dict[str, Channel]:
        """The channels of a `Cell`. Adds to the notes what had to be left out."""
        used = self.cycles["used"]
        if not self.exports[0].samples:
            cycles = self.cycles
            if not used.all():
                cycles = take(cycles, self.measured() | (cycles["kind"] == UNMEASURED))
            extra = [name for name in cycles if name.startswith(EXTRA_COLUMN)]
            return _scalars(cycles, (*SCALARS, *extra))
        measured, ageing = take(self.cycles, used), take(self.cycles, self._ageing())
        channels = self._curves(measured)
        whole = ageing[names.CHARGE_CAPACITY] > 0.8 * ageing[names.CAPACITY]
        thinned = self._each_file(charges, take(ageing, whole))
        channels |= profile_channels(ageing["cycle"][whole], thinned)
        if whole.any() and not whole.all():
            self.notes.append(f"no whole charge is logged in {listed(ageing['cycle'][~whole])}")
        channels |= _scalars(take(self.cycles, self.measured()), (names.CAPACITY,))
        if self.later and (own := channels.get(names.CAPACITY)):
            ages, values = np.r_[own.cycle, self.later.cycle], np.r_[own.values, self.later.values]
            channels[names.CAPACITY] = Channel(ages, values)
        channels |= _scalars(take(ageing, whole), (names.CHARGE_CAPACITY, names.CHARGE_TIME))
        channels |= _scalars(measured, (names.RESISTANCE,)) | _scalars(ageing, _TEMPERATURES)
        if self.age_unit != "cycles":
            ages, numbers = self._ages(), self.cycles["cycle"]
            for name, channel in channels.items():
                channels[name] = replace(channel, cycle=ages[numbers.searchsorted(channel.cycle)])
        return {name: channel for name, channel in channels.items() if len(channel)}

    def conditions(self) -> dict[str, float | str]:
        """What the first ageing cycles show of the test; what the file states, where it does."""
        stated = dict(self.exports[0].facts.conditions)
        if not self.exports[0].samples:
            return stated
        rows = np.flatnonzero(self._ageing())[:FIRST_CYCLES]
        samples = [own for i in self.cycles["file"][rows] if (own := self.exports[i].samples)]
        if not samples:
            return stated
        full_Ah = None
        if not self.cycles["used"][rows].any():
            before = self.cycles[names.CAPACITY][: rows[0]][self.cycles["used"][: rows[0]]]
            full_Ah = before[-1] if before.size else self.nominal_Ah
        derived = derive_conditions(samples, take(self.cycles, rows), self.nominal_Ah, full_Ah)
        return derived | stated

    def _window(self) -> tuple[float, float] | None:
        """The voltages between which a time series' discharges run."""
        if "first_V" not in self.cycles or not (used := self.cycles["used"]).any():
            return None
        top, bottom = (np.median(self.cycles[name][used]) for name in ("first_V", "last_V"))
        return float(top), float(bottom)

    def _ageing(self) -> np.ndarray:
        """Marks the cycles that age the cell, full or partial."""
        full = self.cycles["kind"] == AGEING
        return full if full.any() else self.cycles["kind"] == PARTIAL

    def _ages(self) -> np.ndarray:
        """A time series' age at the end of each cycle. Ah and EFC miss what was not logged."""
        if self.age_unit == "days":
            return self.cycles["end_s"] / 86400
        if self.age_unit == "Ah":
            return np.cumsum(self.cycles["out_Ah"] + self.cycles[names.CHARGE_CAPACITY])
        if self.nominal_Ah is None:
            raise BatdlError("Counting in EFC needs the nominal capacity. Give --nominal-ah.")
        return np.cumsum(self.cycles["out_Ah"]) / self.nominal_Ah

    def _curves(self, cycles: Cycles) -> dict[str, Channel]:
        number, grid = cycles["cycle"], self._grid(cycles)
        if grid is None:
            self.notes.append("the discharges are not at constant current, so there is no Q(V)")
            return {}
        # Rounded as the samples are, so as to meet a cut-off exactly; np.interp is best uphill.
        points = grid[::-1].astype(np.float32).astype(float)
        charge, warmth = (np.empty((len(number), len(grid)), np.float32) for _ in range(2))
        has_charge, has_warmth = np.zeros((2, len(number)), bool)
        ohm = np.full(len(number), np.nan)
        for batch in self._each_file(discharges, cycles):
            rows = number.searchsorted(batch.cycle)
            has_charge[rows], ohm[rows] = True, batch.resistance_ohm
            for row, curve in zip(rows, batch.charge_at(points), strict=True):
                charge[row, ::-1] = curve
            for row, celsius in zip(rows, batch.temperature_at(points), strict=False):
                if celsius is not None:
                    warmth[row, ::-1], has_warmth[row] = celsius, True
        if not has_charge.all():
            self.notes.append(f"no constant current, so no Q(V), in {listed(number[~has_charge])}")
        cycles.setdefault(names.RESISTANCE, np.where(ohm > 0, ohm, np.nan))
        return {
            names.CAPACITY_CURVE: _some(Channel(number, charge, grid), has_charge),
            names.TEMPERATURE_CURVE: _some(Channel(number, warmth, grid), has_warmth),
        }

    def _grid(self, cycles: Cycles) -> np.ndarray | None:
        early = self._each_file(discharges, take(cycles, slice(_GRID_CYCLES)))
        if not (windows := [batch.windows() for batch in early]):
            return None
        top, bottom = np.median(np.concatenate(windows), axis=0).round(3)
        return np.linspace(top, bottom, _GRID_POINTS) if top > bottom else None

    def _each_file(
        self, work: Callable[[Samples, Cycles], Iterator[_T]], cycles: Cycles
    ) -> Iterator[_T]:
        for index, export in enumerate(self.exports):
            if export.samples:
                yield from work(export.samples, take(cycles, cycles["file"] == index))


def assemble(
    exports: list[Export], notes: list[Note], nominal_Ah: float | None, age_unit: str | None
) -> History:
    """Join the files of one cell, and tell its cycles apart. `age_unit` is the user's choice."""
    several = len(exports) > 1 or bool(notes)
    summaries = [export for export in exports if not export.samples]
    exports = [_in_Ah(export, nominal_Ah) for export in exports]
    exports, cycles = join(distinct(exports, notes) if len(exports) > 1 else exports, notes)
    notes += _notes_of(exports, several)
    cycles["kind"], cycles["used"] = classify(cycles, nominal_Ah, notes)
    age_unit = age_unit or exports[0].facts.age_unit or "cycles"
    unit = "cycles" if exports[0].samples else age_unit
    judge_last_cycles(cycles, unit, notes)
    if not cycles["used"].all():
        notes += _notes_on_unused(cycles, unit)
    age = cycles["cycle"]
    gaps = age[1:] - age[:-1]
    if unit == "cycles" and (gaps > 1).any() and (exports[0].samples or is_row_per_cycle(age)):
        notes.append(f"cycles are missing before {listed(age[1:][gaps > 1])}")
    history = History(exports, cycles, notes, nominal_Ah, age_unit)
    if summaries and exports[0].samples:
        return replace(history, later=_beyond_the_series(history, summaries))
    return history


def _notes_on_unused(cycles: Cycles, unit: str) -> Iterator[str]:
    """A note for each kind of cycle that gives no capacity."""
    kinds, left = cycles["kind"], ~cycles["used"]
    for kind in dict.fromkeys(kinds[left].tolist()):
        if kind not in (UNMEASURED, DEAD) and (kind != PARTIAL or AGEING in kinds):
            ages = listed(cycles["cycle"][left & (kinds == kind)], unit)
            yield f"left out of the ageing record ({KIND_NAMES[kind]}): {ages}"
    if 0 < (blank := kinds == UNMEASURED).mean() < 0.3:  # else that is the table's way
        yield f"there is no capacity at {listed(cycles['cycle'][blank], unit)}"


def _notes_of(exports: list[Export], several: bool) -> list[Note]:
    """The files' notes, each once. A guess on the last cycles counts only in the last file."""
    files: dict[Note, list[str]] = {}
    for export in exports:
        for note in export.notes:
            outdated = (
                isinstance(note, Guess) and note.about == "capacity" and export is not exports[-1]
            )
            files.setdefault(str(note) if outdated else note, []).append(export.path.name)
    return [in_file(some(own, 3), note) if several else note for note, own in files.items()]


def _in_Ah(export: Export, nominal_Ah: float | None) -> Export:
    """An export with its capacities in Ah. The nominal capacity tells a table's missing unit."""
    column = export.columns.get("discharge_capacity") or export.columns.get("capacity")
    if not export.relative and (export.samples or not column or column.unit):
        return export
    cycles, notes, size = dict(export.cycles), export.notes, 1.0
    if export.relative:
        size = nominal_Ah or 1.0
    else:
        unit, first = "Ah", cycles[names.CAPACITY][cycles[names.CAPACITY] > 0][:5]
        if nominal_Ah and first.size and (share := np.median(first) / nominal_Ah) > _SAME_SIZE:
            if 1 / _SAME_SIZE < share / 1000 < _SAME_SIZE:
                unit, size = "mAh", 1e-3
            elif abs(first.max() - 100) < _NEAR_100:
                unit, size = "per cent of the nominal capacity", nominal_Ah / 100
        notes = [*notes, f"the capacity has no unit: taken as {unit} (or give --unit capacity=)"]
        charge = export.columns.get("charge_capacity")
        if charge and not charge.unit and names.CHARGE_CAPACITY in cycles:
            cycles[names.CHARGE_CAPACITY] = cycles[names.CHARGE_CAPACITY] * size
    cycles[names.CAPACITY] = cycles[names.CAPACITY] * size
    return replace(export, cycles=cycles, notes=notes)


def _beyond_the_series(history: History, summaries: list[Export]) -> Channel | None:
    """The capacities of the cycles that a summary has, and that its time series ends before."""
    try:
        summary = assemble(summaries, [], history.nominal_Ah, None)
    except BatdlError:
        return None
    own, theirs = (take(each.cycles, each.cycles["used"]) for each in (history, summary))
    later = (summary.cycles["cycle"] > history.cycles["cycle"][-1]) & summary.measured()
    if summary.age_unit != "cycles" or later.sum() < 2:
        return None
    _, here, there = np.intersect1d(own["cycle"], theirs["cycle"], return_indices=True)
    differ = np.abs(own[names.CAPACITY][here] / theirs[names.CAPACITY][there] - 1)
    text = f"{summaries[-1].path.name} has {later.sum():,} cycles more than the time series"
    if history.age_unit != "cycles" or not here.size or np.median(differ) > _SAME_CAPACITY:
        remedy = "Leave out either with --exclude."
        history.notes.append(Guess("age", f"{text}, which are not read", remedy))
        return None
    history.notes.append(f"{text}: their capacities are read")
    history.notes.extend(note for note in summary.notes if isinstance(note, Guess))
    return _scalars(take(summary.cycles, later), [names.CAPACITY])[names.CAPACITY]


def _scalars(cycles: Cycles, keys: Sequence[str]) -> dict[str, Channel]:
    """A channel for each of these columns, without its blanks."""
    return {
        key.removeprefix(EXTRA_COLUMN): Channel(
            cycles["cycle"][known], cycles[key][known].astype(float)
        )
        for key in keys
        if key in cycles and (known := np.isfinite(cycles[key])).any()
    }


def _some(channel: Channel, keep: np.ndarray) -> Channel:
    return channel if keep.all() else channel.rows(keep)
