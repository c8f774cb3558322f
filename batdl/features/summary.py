"""The summary features of Severson et al. 2019: the variance, discharge and full sets.

Capacities are shares of nominal capacity, and "cycle 100" is the last early cycle.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, CHARGE_TIME, MEAN_TEMPERATURE, RESISTANCE, Cell
from batdl.errors import BatdlError
from batdl.features.delta_q import FIRST_CYCLE


def reference_cycle(early_cycles: int) -> int:
    """The cycle that later ones are compared with: 10, or the middle of a shorter window."""
    return min(10, early_cycles // 2)


def _log(value: float, floor: float) -> float:
    """log10 |value|. Below the floor a value is noise, and its logarithm would be an outlier."""
    return float(np.log10(max(abs(value), floor)))


class _EarlyWindow:
    """The early cycles of one cell, as the features read them."""

    def __init__(self, cell: Cell, early_cycles: int) -> None:
        self.cell = cell
        self.cycles = np.arange(FIRST_CYCLE, early_cycles + 1)
        before, after = cell[CAPACITY_CURVE].at([reference_cycle(early_cycles), early_cycles])
        self.delta_q = (after - before) / cell.nominal_Ah

    def series(self, name: str) -> np.ndarray:
        return self.cell[name].at(self.cycles)

    def health(self) -> np.ndarray:
        return self.series(CAPACITY) / self.cell.nominal_Ah

    def moment(self, order: int) -> float:
        """A standardised moment of ΔQ(V): 3 is its skewness and 4 its kurtosis."""
        spread = max(float(self.delta_q.std()), 1e-12)
        return float(np.mean(((self.delta_q - self.delta_q.mean()) / spread) ** order))

    def fade_line(self) -> np.ndarray:
        """The slope and the intercept of the least-squares line of health against cycle."""
        return np.polyfit(self.cycles, self.health(), 1)


@dataclass(frozen=True)
class _Feature:
    channel: str
    of: Callable[[_EarlyWindow], np.ndarray | float]


# The floors under the logarithms are priors.
_FEATURES = {
    "log_min_delta_q": _Feature(CAPACITY_CURVE, lambda c: _log(c.delta_q.min(), 5e-4)),
    "log_var_delta_q": _Feature(CAPACITY_CURVE, lambda c: _log(c.delta_q.var(), 1e-9)),
    "log_skew_delta_q": _Feature(CAPACITY_CURVE, lambda c: _log(c.moment(3), 1e-3)),
    "log_kurtosis_delta_q": _Feature(CAPACITY_CURVE, lambda c: _log(c.moment(4), 1.0)),
    "log_excess_kurtosis_delta_q": _Feature(CAPACITY_CURVE, lambda c: _log(c.moment(4) - 3, 0.01)),
    "initial_capacity": _Feature(CAPACITY, lambda c: c.health()[0]),
    "capacity_rise": _Feature(CAPACITY, lambda c: c.health().max() - c.health()[0]),
    "fade_slope": _Feature(CAPACITY, lambda c: c.fade_line()[0]),
    "fade_intercept": _Feature(CAPACITY, lambda c: c.fade_line()[1]),
    "charge_time": _Feature(CHARGE_TIME, lambda c: c.series(CHARGE_TIME)[:5].mean()),
    "temperature_integral": _Feature(MEAN_TEMPERATURE, lambda c: c.series(MEAN_TEMPERATURE).sum()),
    "min_resistance": _Feature(RESISTANCE, lambda c: c.series(RESISTANCE).min()),
    "resistance_change": _Feature(
        RESISTANCE, lambda c: c.series(RESISTANCE)[-1] - c.series(RESISTANCE)[0]
    ),
}

FEATURE_SETS = {
    "variance": ("log_var_delta_q",),
    "discharge": (
        "log_min_delta_q",
        "log_var_delta_q",
        "log_skew_delta_q",
        "log_kurtosis_delta_q",
        "initial_capacity",
        "capacity_rise",
    ),
    "discharge_excess": (  # as Chapman computes them: the kurtosis less a normal distribution's 3
        "log_min_delta_q",
        "log_var_delta_q",
        "log_skew_delta_q",
        "log_excess_kurtosis_delta_q",
        "initial_capacity",
        "capacity_rise",
    ),
    "full": (
        "log_min_delta_q",
        "log_var_delta_q",
        "fade_slope",
        "fade_intercept",
        "initial_capacity",
        "charge_time",
        "temperature_integral",
        "min_resistance",
        "resistance_change",
    ),
}


def feature_names(feature_set: str) -> tuple[str, ...]:
    if feature_set not in FEATURE_SETS:
        raise BatdlError(
            f"There is no feature set named {feature_set!r}. Set model.features to one of: "
            f"{', '.join(FEATURE_SETS)}."
        )
    return FEATURE_SETS[feature_set]


def feature_channels(names: Iterable[str]) -> tuple[str, ...]:
    """The channels that a cell needs for these features."""
    return tuple(dict.fromkeys((CAPACITY, CAPACITY_CURVE, *(_FEATURES[n].channel for n in names))))


def summary_features(cells: Sequence[Cell], names: Sequence[str], early_cycles: int) -> np.ndarray:
    """(cells, features) for cells that are already cut and repaired."""
    windows = [_EarlyWindow(cell, early_cycles) for cell in cells]
    return np.array([[_FEATURES[name].of(early) for name in names] for early in windows], float)
