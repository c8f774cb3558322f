"""A planned charge: the C-rate at each state of charge, from a protocol's name or a charge."""

from __future__ import annotations

import re

import numpy as np

from batdl.cell import PROFILE_CURRENT, Cell
from batdl.features.charges import elapsed_s, integral, samples

BINS = 100  # one for each percent of state of charge
_EDGES = np.linspace(0, 1, BINS + 1)

# As in Severson and Attia et al., the named steps end at 80% state of charge, and 1C follows.
_FAST_END, _FINISH_C = 0.8, 1.0
_NUMBER = r"(\d+(?:\.\d+)?)"
_TWO_STEPS = re.compile(rf"{_NUMBER}C\({_NUMBER}%\)-{_NUMBER}C?(?:-newstructure)?")
_FOUR_STEPS = re.compile("-".join([_NUMBER + "C?"] * 4))


def named_rates(protocol: str) -> np.ndarray | None:
    """(BINS,) C-rates for a name such as 5.4C(40%)-3.6C or 7-4.8-4.8-3.652; None for any other."""
    if match := _TWO_STEPS.fullmatch(protocol.strip()):
        first, switch, second = map(float, match.groups())
        rates, ends = [first, second], [switch / 100, _FAST_END]
    elif match := _FOUR_STEPS.fullmatch(protocol.strip()):
        rates, ends = list(map(float, match.groups())), list(np.linspace(0, _FAST_END, 5)[1:])
    else:
        return None
    if min(rates) <= 0 or ends[0] > _FAST_END:
        return None
    charge = np.array([0, *ends, 1])
    return _binned(charge, np.append(0, np.cumsum(np.diff(charge) * [*rates, _FINISH_C])))


def measured_rates(cell: Cell) -> np.ndarray:
    """(BINS,) C-rates of a cell's first charge, from empty; zero beyond the charge it put in."""
    rate = np.maximum(samples(cell, PROFILE_CURRENT)[:1], 0) / cell.nominal_Ah
    charge = integral(rate, elapsed_s(cell)[:1] / 3600)
    return _binned(charge[0], integral(rate, charge)[0])


def planned_rates(cell: Cell) -> np.ndarray:
    """The plan that a cell's protocol names, or else the rates of its first charge."""
    rates = named_rates(cell.protocol)
    return measured_rates(cell) if rates is None else rates


def _binned(charge: np.ndarray, running: np.ndarray) -> np.ndarray:
    """Each bin's mean rate, from the running integral of the rate over the charge."""
    return np.diff(np.interp(_EDGES, charge, running)) * BINS
