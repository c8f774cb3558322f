"""Yao's five features, each a series over the cycles after the reference one (11 to 100)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import CAPACITY_CURVE, MAX_TEMPERATURE, RESISTANCE, TEMPERATURE_CURVE, Cell
from batdl.features.summary import reference_cycle

_RESISTANCE_REFERENCE = 4  # the cycle that resistance is compared with

# Priors: floors under the logarithms, at about the noise of each measurement.
_DELTA_Q_VARIANCE_FLOOR = 1e-8
_DELTA_Q_FLOOR = 1e-3
_DELTA_T_VARIANCE_FLOOR = 1e-6


def series_cycles(early_cycles: int) -> np.ndarray:
    return np.arange(reference_cycle(early_cycles) + 1, early_cycles + 1)


def change(cell: Cell, channel: str, early_cycles: int, first: int | None = None) -> np.ndarray:
    """A channel at each of `series_cycles`, or from `first` on, less its reference value."""
    at = cell[channel].at
    cycles = series_cycles(early_cycles) if first is None else np.arange(first, early_cycles + 1)
    return at(cycles) - at(reference_cycle(early_cycles))


def delta_q(cell: Cell, early_cycles: int, first: int | None = None) -> np.ndarray:
    """(cycles, voltages): Q_N(V) − Q_10(V), as a share of nominal capacity."""
    return change(cell, CAPACITY_CURVE, early_cycles, first) / cell.nominal_Ah


def _log_var_delta_q(cell: Cell, early_cycles: int) -> np.ndarray:
    return np.log(delta_q(cell, early_cycles).var(axis=1) + _DELTA_Q_VARIANCE_FLOOR)


def _log_min_delta_q(cell: Cell, early_cycles: int) -> np.ndarray:
    return np.log(np.abs(delta_q(cell, early_cycles).min(axis=1)) + _DELTA_Q_FLOOR)


def _log_delta_resistance(cell: Cell, early_cycles: int) -> np.ndarray:
    """sign(x) ln(1 + |x|), for the change x since cycle 4 in percent, which may be negative."""
    at = cell[RESISTANCE].at
    percent = 100 * (at(series_cycles(early_cycles)) / at(_RESISTANCE_REFERENCE) - 1)
    return np.sign(percent) * np.log1p(np.abs(percent))


def _delta_max_temperature(cell: Cell, early_cycles: int) -> np.ndarray:
    return change(cell, MAX_TEMPERATURE, early_cycles)


def _log_var_delta_temperature(cell: Cell, early_cycles: int) -> np.ndarray:
    variance = change(cell, TEMPERATURE_CURVE, early_cycles).var(axis=1)
    return np.log(variance + _DELTA_T_VARIANCE_FLOOR)


@dataclass(frozen=True)
class Series:
    """The channel that a series is computed from, and the function that computes it."""

    source: str
    of: Callable[[Cell, int], np.ndarray]


SERIES = {
    "log_var_delta_q": Series(CAPACITY_CURVE, _log_var_delta_q),
    "log_min_delta_q": Series(CAPACITY_CURVE, _log_min_delta_q),
    "log_delta_resistance": Series(RESISTANCE, _log_delta_resistance),
    "delta_max_temperature": Series(MAX_TEMPERATURE, _delta_max_temperature),
    "log_var_delta_temperature": Series(TEMPERATURE_CURVE, _log_var_delta_temperature),
}


def feature_series(cells: Sequence[Cell], names: Sequence[str], early_cycles: int) -> np.ndarray:
    """(cells, cycles, series) for cells that are already cut and repaired."""
    return np.array([np.transpose([SERIES[n].of(c, early_cycles) for n in names]) for c in cells])
