"""The knee of a fade curve: where it stands highest above the chord to its end of life."""

from __future__ import annotations

import numpy as np

_LEAST_BULGE = 0.05  # of the capacity that is lost along the chord


def knee_cycle(cycle: np.ndarray, capacity: np.ndarray) -> float | None:
    """The knee of a curve that ends at end of life. None if its fade does not speed up."""
    bulge = capacity - np.interp(cycle, cycle[[0, -1]], capacity[[0, -1]])
    if bulge.max() <= _LEAST_BULGE * (capacity[0] - capacity[-1]):
        return None
    return float(cycle[np.argmax(bulge)])
