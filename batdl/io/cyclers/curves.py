"""Q(V) and T(V) of the constant-current discharge, and the charging profile, from samples."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from batdl import cell as names
from batdl.cell import Channel
from batdl.io.cyclers.cycles import Cycles
from batdl.io.cyclers.samples import CHUNK_ROWS, Samples
from batdl.io.cyclers.steps import read_flow

GRID_POINTS = 1000
PROFILE_POINTS = 128
PROFILES = (
    names.PROFILE_TIME,
    names.PROFILE_CURRENT,
    names.PROFILE_VOLTAGE,
    names.PROFILE_TEMPERATURE,
)
_STEADY = 0.05  # how far a constant current may stray
_JUMPS = 16  # the most steps in current that a profile keeps sharp
_EVEN = np.linspace(0, 1, PROFILE_POINTS)


@dataclass(frozen=True)
class Discharge:
    """A constant-current discharge, by rising voltage, so from its end to its start."""

    voltage_V: np.ndarray
    charge_Ah: np.ndarray
    temperature_C: np.ndarray | None
    resistance_ohm: float


def discharges(samples: Samples, cycles: Cycles) -> Iterator[Discharge | None]:
    """Each cycle's constant-current discharge, or None if most of its charge left another way."""
    starts, stops = cycles["discharge_start"], cycles["discharge_stop"]
    for offset, end, members in _batches(starts, stops):
        flow = read_flow(samples, offset, end)
        celsius = samples.read("temperature", offset, end) if "temperature" in samples else None
        leaving = flow.direction < 0
        counted = flow.integral_Ah if flow.counted_Ah is None else flow.counted_Ah
        for index in members:
            rows = slice(starts[index] - offset, stops[index] - offset)
            gains = (counted if cycles["by_counter"][index] else flow.integral_Ah)[rows]
            picked: slice | np.ndarray = rows
            if not leaving[rows].all():
                gains = gains[leaving[rows]]
                picked = rows.start + np.flatnonzero(leaving[rows])
            before = max(rows.start - 1, 0)
            yield _constant_current(
                gains,
                flow.current[picked],
                flow.voltage[picked],
                None if celsius is None else celsius[picked],
                (float(flow.current[before]), float(flow.voltage[before])),
            )


def profiles(samples: Samples, cycles: Cycles) -> Iterator[np.ndarray]:
    """Each cycle's charge, as `thin_charge` gives it."""
    starts, stops = cycles["charge_start"], cycles["charge_stop"]
    roles = [role for role in ("time", "current", "voltage", "temperature") if role in samples]
    for offset, end, members in _batches(starts, stops):
        batch = np.array([samples.read(role, offset, end) for role in roles])
        for index in members:
            yield thin_charge(batch[:, starts[index] - offset : stops[index] - offset])


def thin_charge(charge: np.ndarray) -> np.ndarray:
    """At most `PROFILE_POINTS` of a charge's samples: even in time, and both sides of each step.

    Args:
        charge: (channels, samples), in the order of `PROFILES`.

    Returns:
        (channels, points), with time counted from the first sample and strictly increasing.
    """
    time, current = charge[0], charge[1]
    if len(time) > PROFILE_POINTS:
        change = np.abs(current[1:] - current[:-1])
        jumps = np.flatnonzero(change > _STEADY * current.max())
        if len(jumps) > _JUMPS:
            jumps = jumps[np.argsort(change[jumps])[-_JUMPS:]]
        count = PROFILE_POINTS - 2 * len(jumps) - 1
        even = time[0] + _EVEN[:count] * ((time[-1] - time[0]) / _EVEN[count])
        keep = np.zeros(len(time), bool)
        keep[time.searchsorted(even)] = keep[jumps] = keep[jumps + 1] = keep[-1] = True
        charge = charge[:, keep]
    thin = charge.copy()
    thin[0] -= thin[0, 0]
    if (thin[0, 1:] - thin[0, :-1] < 0.01).any():  # a step is logged twice at one instant
        ramp = 0.01 * np.arange(thin.shape[1])
        thin[0] = np.maximum.accumulate(thin[0] - ramp) + ramp
    return thin


def profile_channels(cycle: np.ndarray, charges: Iterable[np.ndarray]) -> dict[str, Channel]:
    """The profile channels from one `thin_charge` per cycle. Those never measured are absent."""
    stack = np.full((len(PROFILES), len(cycle), PROFILE_POINTS), np.nan, np.float32)
    for row, charge in enumerate(charges):
        stack[: len(charge), row, : charge.shape[1]] = charge
    lengths = np.isfinite(stack).sum(axis=2)
    dropped_out = (lengths[3] > 0) & (lengths[3] < lengths[0])
    for row in np.flatnonzero(dropped_out).tolist():
        time, celsius = stack[[0, 3], row, : lengths[0, row]]
        known = np.isfinite(celsius)
        stack[3, row, : len(time)] = np.interp(time, time[known], celsius[known])
    return {
        name: Channel(cycle, values).rows(length > 1)
        for name, values, length in zip(PROFILES, stack, lengths, strict=True)
        if (length > 1).any()
    }


def _constant_current(
    gains: np.ndarray,
    current: np.ndarray,
    voltage: np.ndarray,
    celsius: np.ndarray | None,
    before: tuple[float, float],
) -> Discharge | None:
    """`before` is the current and the voltage of the sample that precedes the discharge."""
    if len(gains) < 3:
        return None
    charge = gains.cumsum()
    middle = min(int(charge.searchsorted(0.4 * charge[-1])), len(charge) - 1)
    steady = np.abs(current - current[middle]) < -_STEADY * current[middle]
    if not gains @ steady > 0.5 * charge[-1]:
        return None
    first, stop = int(steady.argmax()), len(steady) - int(steady[::-1].argmax())
    step_A = before[0] - float(current[first])
    ohm = (before[1] - float(voltage[first])) / step_A if step_A > 0 else np.nan
    voltage, charge = voltage[:stop], charge[:stop]
    celsius = None if celsius is None else celsius[:stop]
    if charge[0] > 2e-3 * charge[-1] and before[1] > voltage[0]:  # the first sample came late
        voltage, charge = np.concatenate([before[1:], voltage]), np.concatenate([[0], charge])
        celsius = None if celsius is None else np.concatenate([celsius[:1], celsius])
    # Sorted, the voltages give the charge that left above each, which noise does not bias.
    return Discharge(
        np.sort(voltage), charge[::-1], None if celsius is None else celsius[::-1], ohm
    )


def _batches(starts: np.ndarray, stops: np.ndarray) -> Iterator[tuple[int, int, range]]:
    """Ranges of rows that hold several cycles whole, with a margin, and those cycles' positions."""
    first = 0
    while first < len(starts):
        last = max(int(stops.searchsorted(starts[first] + CHUNK_ROWS)), first + 1)
        yield max(int(starts[first]) - 1, 0), int(stops[last - 1]) + 2, range(first, last)
        first = last
