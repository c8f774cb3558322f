"""Richter 2020, section 4.2: two things that any answer to a repeated profile should satisfy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

TOLERANCE = 0.5
"""A limit: the percentage points by which a curve may lie on the wrong side of another."""

Curves = Mapping[float, Mapping[int, np.ndarray]]
"""By time scale, then by horizon: the state of health in percent at cycles 1 to the horizon."""


@dataclass(frozen=True)
class Check:
    """`excess` is the worst offence, in percentage points of SOH."""

    name: str
    passed: bool
    excess: float
    finding: str


def horizons_agree(curves: Curves) -> Check:
    """The SOH at a cycle should not depend on how many more cycles were asked for."""
    excess = max(
        float(np.abs(short - long[: len(short)]).max())
        for horizons in curves.values()
        for short in horizons.values()
        for long in horizons.values()
        if len(short) <= len(long)
    )
    finding = f"the curves of two horizons differ by up to {excess:.2f} points of SOH"
    return Check("horizons agree", excess <= TOLERANCE, excess, finding)


def more_current_ages_faster(curves: Curves, end: float = 0.0) -> Check:
    """A faster charge should leave no more health at any cycle, and the fastest less overall.

    Nothing can be worse than a slowest charge that is at `end`, end of life, from the first cycle.
    """
    ranked = [curves[scale] for scale in sorted(curves)]
    excess = max(
        float((faster[horizon] - slower[horizon]).max(initial=0))
        for slower, faster in pairwise(ranked)
        for horizon in slower
    )
    longest = max(ranked[0])
    change = float((ranked[-1][longest] - ranked[0][longest]).mean())
    finding = (
        f"{max(curves) / min(curves):g} times the current changes the mean SOH by {change:+.2f} "
        f"points; a faster charge is at most {excess:.2f} points healthier than a slower one"
    )
    worse = change < 0 or bool(ranked[0][longest][0] <= end)
    return Check("more current ages faster", excess <= TOLERANCE and worse, excess, finding)
