"""Changes in the discharge curve Q(V) over the early cycles."""

from __future__ import annotations

import numpy as np

from batdl.cell import CAPACITY_CURVE, Cell

FIRST_CYCLE = 2  # as in Severson et al.: cycle 1 is absent from public data, and often unusual


def delta_q_sequences(cell: Cell, early_cycles: int) -> np.ndarray:
    """Mean and log variance of Q_last(V) - Q_i(V) for each earlier cycle i (Han, eqs. 1 to 3).

    Returns:
        (2, early_cycles - 2), in units of nominal capacity.
    """
    curves = cell[CAPACITY_CURVE].at(np.arange(FIRST_CYCLE, early_cycles + 1)) / cell.nominal_Ah
    change = curves[-1] - curves[:-1]
    return np.stack([change.mean(axis=1), np.log10(change.var(axis=1) + 1e-9)])
