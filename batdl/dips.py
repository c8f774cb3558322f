"""Rows of capacity that depart from their neighbours and come back: dips and lone high rows.

Import leaves out the deep dips, and repair interpolates across the shallow ones. A knee or a sudden
death does not come back, so it is no dip.
"""

from __future__ import annotations

import numpy as np

LONE_PEAK = 1.25
"""A limit: no cell regains so many times its capacity for one row, and no rest gives it."""

LONGEST_CUT = 3
"""A prior: so many discharges in a row may be cut short."""

_LEAST_TOLERANCE = 0.003  # of the capacity; a limit: dips that differ by less are alike


def in_dips(
    capacity: np.ndarray,
    least_fall: float | np.ndarray,
    longest: float | np.ndarray,
    *,
    strict: bool,
    lone: float = 1.0,
) -> np.ndarray:
    """Marks each run of rows that begins with a sudden fall and ends with a sudden recovery.

    Cycles at another rate or temperature do that, and discharges that were cut short. A run that
    lasts to the end of the record is marked only if it is like earlier dips.

    Args:
        capacity: (rows,) positive values.
        least_fall: The fall that counts as sudden: one value, or one for the step after each row.
        longest: The most rows in a dip: one value, or one for a dip that starts at each row.
        strict: For rows that will be left out. A recovery must come within one `least_fall` of
            the level before, not two, and hold for two of three rows. A last run must be like two
            earlier dips, and like half of all of them, within 10% of their depth and not 30%.
        lone: A dip of one row must lie under this share of the capacity on both sides.
    """
    count, steps = len(capacity), np.diff(capacity)
    least_fall, longest = np.broadcast_to(least_fall, count), np.broadcast_to(longest, count)
    most_falls_lost, confirming_rows = (1, 3) if strict else (2, 1)
    marked, earlier = np.zeros(count, bool), list[np.ndarray]()
    for start in (np.flatnonzero(steps < -least_fall[:-1]) + 1).tolist():
        before = capacity[max(start - 3, 0) : start]
        level, sudden = min(before[-1], np.median(before)), least_fall[start - 1]
        if marked[start] or (depth := level - capacity[start]) < sudden:
            continue
        recovered = level - min(depth / 2, most_falls_lost * sudden)
        end = start + int(np.argmax(np.append(capacity[start:] > recovered, True)))
        depths = 1 - capacity[start:end] / level
        if end == count:
            alike = sum(_is_like(depths, dip, strict) for dip in earlier)
            marked[start:] = alike >= (max(2, len(earlier) / 2) if strict else 1)
        elif (
            end - start <= longest[start]
            and steps[end - 1] > sudden / 2
            and (end - start > 1 or capacity[start] < lone * min(level, capacity[end]))
            and np.median(capacity[end : end + confirming_rows]) > recovered
        ):
            marked[start:end] = True
            earlier.append(depths)
    return marked


def _is_like(last: np.ndarray, dip: np.ndarray, strict: bool) -> bool:
    """Whether a last run repeats this dip row for row. Both are shares of capacity lost.

    Unless `strict`, a brief run that is no deeper will do: discharges are cut at any depth.
    """
    tolerance = 0.1 if strict else 0.3
    if not strict and len(last) <= LONGEST_CUT and last.max() < (1 + tolerance) * dip[0]:
        return True
    margin = tolerance * np.minimum(last, 1 - last) + _LEAST_TOLERANCE
    return len(last) <= len(dip) and bool((np.abs(dip[: len(last)] - last) < margin).all())


def lone_high_rows(capacity: np.ndarray, beside: int) -> np.ndarray:
    """Marks the rows over `LONE_PEAK` times the highest of the `beside` rows on each side."""
    highest = np.zeros(len(capacity))
    for shift in range(1, beside + 1):
        highest[shift:] = np.maximum(highest[shift:], capacity[:-shift])
        highest[:-shift] = np.maximum(highest[:-shift], capacity[shift:])
    return capacity > LONE_PEAK * highest
