"""Making the current signed, with charge positive, and free of wild readings."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from batdl.io.cyclers.samples import CHUNK_ROWS, Samples

# Limits.
_IDLE_SHARE = 1e-3  # of the typical current
_NOISE_MULTIPLE = 10  # times that: less has no sign to go by
_WILD_MULTIPLE = 100  # times the typical current: a lone reading above it is a fault


def mend_current(samples: Samples, sign: str) -> None:
    """Mend the current and set `samples.idle_A`. `sign` is one of `formats.SIGNS`."""
    picks, least, greatest = [], 0.0, 0.0
    for chunk in samples.chunks("current"):
        least, greatest = min(least, chunk.min()), max(greatest, chunk.max())
        picks.append(np.abs(chunk[chunk != 0][:: 1 + samples.rows // 50_000]))
    flowing = np.concatenate(picks)
    if not flowing.size:
        return
    typical = float(np.quantile(flowing, 0.9))
    if max(greatest, -least) > _WILD_MULTIPLE * typical:
        _drop_wild(samples, _WILD_MULTIPLE * typical)
    samples.idle_A = _IDLE_SHARE * typical
    one_sign = min(greatest, -least) <= _NOISE_MULTIPLE * samples.idle_A
    if sign == "unsigned" or (sign == "auto" and one_sign):
        _give_sign(samples)
    elif sign == "discharge-positive" or (sign == "auto" and _is_reversed(samples)):
        samples.write("current", -samples.read("current"))
        samples.notes.append("the current is positive on discharge: reversed")


def turning_points(series: Sequence[float], swing: float) -> list[int]:
    """Where a series starts, turns and ends, counting only moves of at least `swing`.

    The series rises and falls by turns between these positions. Empty if it never moves that far.
    """
    points: list[int] = []
    low = high = heading = 0
    for index, value in enumerate(series):
        if value >= series[high]:
            high = index
        if value <= series[low]:
            low = index
        if heading <= 0 and value - series[low] >= swing:
            points.append(low)
            heading, high = 1, index
        elif heading >= 0 and series[high] - value >= swing:
            points.append(high)
            heading, low = -1, index
    return [*points, high if heading > 0 else low] if points else []


def _drop_wild(samples: Samples, bound: float) -> None:
    size = np.abs(samples.read("current"))
    rows = np.flatnonzero(size > bound)
    beside = np.maximum(size[np.maximum(rows - 1, 0)], size[np.minimum(rows + 1, len(size) - 1)])
    lone = rows[size[rows] > 20 * beside]
    if lone.size:
        keep = np.ones(len(size), bool)
        keep[lone] = False
        samples.select(keep)
        samples.notes.append(f"rows left out for a lone, wild current reading: {lone.size:,}")


def _is_reversed(samples: Samples) -> bool:
    """Charging raises the voltage, whatever the chemistry. Does positive current lower it?"""
    travel = 0.0
    for start in range(0, samples.rows, CHUNK_ROWS):
        current = samples.read("current", start, start + CHUNK_ROWS + 1)
        voltage = samples.read("voltage", start, start + CHUNK_ROWS + 1)
        sign = (current > samples.idle_A).view(np.int8) - (current < -samples.idle_A).view(np.int8)
        travel += float((np.diff(voltage) * (sign[1:] * (sign[1:] == sign[:-1]))).sum())
    return travel < -0.05 * abs(float(np.median(voltage)))


def _give_sign(samples: Samples) -> None:
    current = samples.read("current")
    loaded = np.flatnonzero(np.abs(current) > samples.idle_A)
    direction, source = _stated_directions(samples, loaded)
    if not direction.any():
        loaded = loaded[np.abs(current[loaded]) > _NOISE_MULTIPLE * samples.idle_A]
        size = np.abs(current[loaded])
        breaks = (np.diff(loaded) > 1) | (np.abs(np.diff(size)) > 0.2 * size[1:])
        direction = _voltage_directions(samples.read("voltage")[loaded], breaks)
        source = "the voltage"
        direction, loaded = _with_faint_rows(direction, loaded, np.abs(current) > samples.idle_A)
    wrong = loaded[direction * current[loaded] < 0]
    if wrong.size:
        current[wrong] *= -1
        samples.write("current", current)
        samples.notes.append(f"the current has no sign: charge and discharge told from {source}")


def _stated_directions(samples: Samples, loaded: np.ndarray) -> tuple[np.ndarray, str]:
    """The direction at each loaded row, by the state column or by which counter runs."""
    if "state" in samples:
        return samples.read("state")[loaded], repr(samples.columns["state"].name)
    direction = np.zeros(len(loaded), np.int8)
    if "charge_capacity" in samples and "discharge_capacity" in samples:
        for role, sign in (("charge_capacity", 1), ("discharge_capacity", -1)):
            count = np.abs(samples.read(role))
            direction[np.r_[False, count[1:] > count[:-1]][loaded]] = sign
        known = np.flatnonzero(direction)
        if known.size:  # a counter starts to run a row after its step began
            following = np.searchsorted(known, np.arange(len(loaded))).clip(max=len(known) - 1)
            direction = direction[known[following]]
    return direction, "the capacity counters"


def _with_faint_rows(
    direction: np.ndarray, loaded: np.ndarray, flowing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The directions of all rows that carry current: a faint tail goes with the load before it."""
    rows = np.flatnonzero(flowing)
    return direction[(loaded.searchsorted(rows, "right") - 1).clip(0)], rows


def _voltage_directions(voltage: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """+1 from each trough of the voltage to the next peak, and -1 from there to the next trough.

    `breaks` marks the rows after which the cell rests or the current changes.
    """
    direction = np.zeros(len(voltage), np.int8)
    low, high = np.quantile(voltage[:: 1 + len(voltage) // 50_000], [0.002, 0.998])
    swing = max(0.2 * (high - low), 0.08 * abs(high), 1e-3)
    level = np.round(voltage / (swing / 8))
    moves = np.r_[0, np.flatnonzero(level[1:] != level[:-1]) + 1]
    turns = moves[turning_points(level[moves].tolist(), 8)]
    if not turns.size:
        return direction
    # The log may open with the end of a step, and close with the start of one. Neither moves the
    # voltage by a whole swing, so they count only where the load breaks off at the turn.
    heading, start = (-1 if voltage[turns[1]] > voltage[turns[0]] else 1), 0
    for turn, following in pairwise([*turns, None]):
        stretch = heading * voltage[turn:following]
        held = np.flatnonzero(stretch >= stretch.max() - swing / 100)  # a constant-voltage hold
        stop = turn + held[-1] + 1
        if following is None and not breaks[stop - 1 : stop].any():
            stop = len(voltage)
        if turn != turns[0] or breaks[stop - 1 : stop].any():
            # A jump that then only falls back lies between two discharges with no charge logged.
            jump = stop - start <= 1 or heading * (voltage[start] - voltage[stop - 1]) > 0
            direction[start:stop] = -heading if jump else heading
            start = stop
        heading = -heading
    if start < len(voltage):  # another step if the voltage moves on its way, not if it falls back
        moves_on = heading * (voltage[-1] - voltage[start]) > 0
        direction[start:] = heading if moves_on else -heading
    return direction
