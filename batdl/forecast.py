"""What every model returns for a cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from batdl.errors import BatdlError

PROBABILITIES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
"""The probabilities at which a distribution of life is given, as quantiles."""

MEDIAN, INTERVAL = 4, (1, 4, 7)
"""The places among them of the median, and of the 90% interval with the median in its middle."""


def first_crossing(cycle: np.ndarray, capacity: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """The cycles at which a curve, after its peak, first falls to each level; NaN if never."""
    peak = int(np.argmax(capacity))
    cycle, capacity = cycle[peak:], np.minimum.accumulate(capacity[peak:])
    levels = np.asarray(levels, dtype=float)
    reached = np.searchsorted(-capacity, -levels - 1e-12)
    after = np.minimum(reached, len(cycle) - 1)
    before = np.maximum(after - 1, 0)
    drop = capacity[before] - capacity[after]
    share = np.clip((capacity[before] - levels) / np.where(drop > 0, drop, np.inf), 0, 1)
    crossing = cycle[before] + share * (cycle[after] - cycle[before])
    return np.where(reached < len(cycle), crossing, np.nan)


@dataclass(frozen=True, eq=False)
class Forecast:
    """A cell's predicted life and fade curve, and, where the model gives them, their bounds.

    Attributes:
        nominal_Ah: The capacity that thresholds are shares of: the initial one under
            `eol_reference=initial`.
        life: The cycle at which capacity falls to the model's end-of-life threshold.
        cycle, capacity_Ah: The fade curve, from the first observed cycle to at least `life`.
        points: The cycles at Han's ten capacity levels, if the model predicts them directly.
        life_low, life_high: The 90% interval of `life`.
        capacity_low_Ah, capacity_high_Ah: The band around the curve, on the same cycles.
        out_of_domain: None if the model does not check, "" if all is well, else the reason.
        drivers: What moved this life away from a typical one, as changes in log life.
        age: The age of the last measurement that the model read, if the life is conditional on
            the cell's having reached it. None for an early-life model.
        age_unit: The unit of `life`, `cycle` and `age`; see `Cell.age_unit`.
        extrapolated: True if no finished cell stands behind the forecast.
        life_quantiles: The life at each of `PROBABILITIES`, if the model gives a distribution.
    """

    cell_id: str
    nominal_Ah: float
    life: float
    cycle: np.ndarray = field(repr=False)
    capacity_Ah: np.ndarray = field(repr=False)
    points: np.ndarray | None = field(default=None, repr=False)
    life_low: float | None = None
    life_high: float | None = None
    capacity_low_Ah: np.ndarray | None = field(default=None, repr=False)
    capacity_high_Ah: np.ndarray | None = field(default=None, repr=False)
    knee_cycle: float | None = None
    out_of_domain: str | None = None
    drivers: Mapping[str, float] = field(default_factory=dict, repr=False)
    age: float | None = None
    age_unit: str = "cycles"
    extrapolated: bool = False
    life_quantiles: np.ndarray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not (0 < self.life < np.inf and np.isfinite(self.capacity_Ah).all()):
            raise BatdlError(
                f"The forecast for cell {self.cell_id} is not a number (life {self.life}). Check "
                "the cell's data, or train again with a lower learning rate."
            )

    def capacity_at(self, cycles: ArrayLike) -> np.ndarray:
        """Capacity in Ah at these cycles; the curve's end values hold beyond it."""
        return np.interp(np.asarray(cycles, dtype=float), self.cycle, self.capacity_Ah)

    def life_at(self, fraction: float) -> float:
        """The cycle at which capacity falls to this share of nominal."""
        life = float(first_crossing(self.cycle, self.capacity_Ah, fraction * self.nominal_Ah))
        if np.isnan(life):
            raise BatdlError(
                f"The forecast for cell {self.cell_id} ends at "
                f"{self.capacity_Ah.min() / self.nominal_Ah:.1%} of nominal capacity, above "
                f"{fraction:.1%}. Ask for a higher threshold, or train with a lower eol_fraction."
            )
        return life
