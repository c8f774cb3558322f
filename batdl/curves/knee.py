"""The knee of a fade curve: where it stands highest above the chord to its end of life."""

from __future__ import annotations

import numpy as np

_LEAST_BULGE = 0.05  # a limit: of the capacity that is lost along the chord


def knee_cycle(cycle: np.ndarray, capacity: np.ndarray) -> float | None:
    """The knee of a curve that ends at end of life. None if its fade does not speed up.

    A curve that bends one way stands at least half as high above its chord for half of its length.
    A recovery does not, and is no knee.
    """
    bulge = capacity - np.interp(cycle, cycle[[0, -1]], capacity[[0, -1]])
    usual = np.median(np.interp(np.linspace(cycle[0], cycle[-1], 100), cycle, bulge))
    if min(bulge.max(), 2 * usual) <= _LEAST_BULGE * (capacity[0] - capacity[-1]):
        return None
    return float(cycle[np.argmax(bulge)])
