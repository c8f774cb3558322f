"""Making time run forward: stray stamps, repeated rows and a clock that starts again."""

from __future__ import annotations

import numpy as np

from batdl.errors import BatdlError
from batdl.io.cyclers.samples import CHUNK_ROWS, Samples

# Limits.
_STRAY_ROWS = 5  # the longest run of wrong stamps that is not taken for a new start
_JITTER_ROWS = 200  # within which a clock makes up a small step back


def mend_clock(samples: Samples) -> bool:
    """Leave the samples with a time that never falls. True if the clock had started again."""
    falls, rises = _count_moves(samples)
    if not falls:
        return False
    if falls > 10 * rises:
        samples.select(slice(None, None, -1))
        samples.notes.append("the rows run from newest to oldest: reversed")
        return mend_clock(samples)
    if falls > max(0.3 * samples.rows, 10):
        raise BatdlError(
            f"{samples.columns['time'].name!r} falls on {falls:,} of {samples.rows:,} rows. Sort "
            "the rows by time, or name the test time with --column time=NAME."
        )
    _drop_repeats(samples)
    time = samples.read("time")
    strays, restarts = run_forward(time)
    samples.write("time", time)
    if strays:
        samples.notes.append(f"time steps back and then resumes in {strays:,} places: mended")
    if restarts:
        samples.notes.append(f"the clock starts again in {restarts:,} places: made to run on")
    return bool(restarts)


def run_forward(time: np.ndarray) -> tuple[int, int]:
    """Mend times in place so that they never fall. Returns how many strays and restarts it met."""
    counts = _mend_strays(time), _mend_restarts(time)
    np.maximum.accumulate(time, out=time)
    return counts


def _count_moves(samples: Samples) -> tuple[int, int]:
    falls = rises = 0
    for start in range(0, samples.rows, CHUNK_ROWS):
        moves = np.diff(samples.read("time", start, start + CHUNK_ROWS + 1))
        falls, rises = falls + int((moves < 0).sum()), rises + int((moves > 0).sum())
    return falls, rises


def _falls(time: np.ndarray) -> np.ndarray:
    """The rows whose time is earlier than that of the row before."""
    return np.flatnonzero(time[1:] < time[:-1]) + 1


def _drop_repeats(samples: Samples) -> None:
    """Where logging resumed from an earlier row, leave out the rows that came a second time."""
    time = samples.read("time")
    reading = samples.read("voltage" if "voltage" in samples else "current")
    cycle = samples.read("cycle") if "cycle" in samples else None
    falls = _falls(time)
    keep = np.ones(len(time), bool)
    for start, row in zip(np.r_[0, falls], falls, strict=False):
        earlier = start + int(np.searchsorted(time[start:row], time[row]))
        first, again = slice(earlier, row), slice(row, 2 * row - earlier)
        # Steps of one protocol can be alike, so a repeat from the start needs a cycle number.
        if (
            time[earlier] == time[row]
            and (earlier > start if cycle is None else cycle[earlier] == cycle[row])
            and np.array_equal(time[first], time[again])
            and np.array_equal(reading[first], reading[again])
        ):
            keep[again] = False
    if not keep.all():
        del time, reading, cycle
        samples.select(keep)
        samples.notes.append(f"rows left out as repeats of earlier ones: {int((~keep).sum()):,}")


def _mend_strays(time: np.ndarray) -> int:
    """Give a wrong stamp, or a few in a row, the time of a neighbour."""
    last = len(time) - 1
    rows = _falls(time)
    rows = rows[rows > 1]
    ahead = rows[time[rows] > time[rows - 2]]
    time[ahead - 1] = time[ahead]
    count = len(ahead)
    for length in range(1, _STRAY_ROWS + 1):
        rows = _falls(time)
        back, after = np.minimum(rows + length, last), np.minimum(rows + length + 1, last)
        leap = time[back] - time[back - 1]  # out of step with the sampling after it
        rows = rows[(time[back] >= time[rows - 1]) & (leap > 1.5 * (time[after] - time[back]))]
        for offset in range(length):
            time[np.minimum(rows + offset, last)] = time[rows - 1]
        count += len(rows)
    if len(rows := _falls(time)):  # jitter: so small a fall that the clock soon makes it up
        moves = np.diff(time[:CHUNK_ROWS])
        jitter = _STRAY_ROWS * np.median(moves[moves > 0]) if (moves > 0).any() else 0
        rows = rows[time[rows - 1] - time[rows] < np.minimum(jitter, 0.1 * time[rows])]
        for row in rows:
            np.maximum(
                time[row : row + _JITTER_ROWS], time[row - 1], time[row : row + _JITTER_ROWS]
            )
        count += len(rows)
    return count


def _mend_restarts(time: np.ndarray) -> int:
    """Shift what follows each fall so that it carries on from the row before."""
    rows = _falls(time)
    interval = np.maximum(time[np.minimum(rows + 1, len(time) - 1)] - time[rows], 0)
    shifts = np.cumsum(time[rows - 1] - time[rows] + np.clip(time[rows], 0, interval))
    for start, stop, shift in zip(rows, np.r_[rows, len(time)][1:], shifts, strict=True):
        time[start:stop] += shift
    return len(rows)
