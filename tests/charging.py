"""Cells whose charges are given point by point."""

import numpy as np

from batdl.cell import PROFILE_CURRENT, PROFILE_TIME, PROFILE_VOLTAGE, Cell, Channel

PROFILES = (PROFILE_TIME, PROFILE_CURRENT, PROFILE_VOLTAGE)


def steps(*parts):
    """A charge of (minutes, amperes) steps, as rows of seconds, amperes and volts."""
    ends = 60.0 * np.cumsum([0, *(minutes for minutes, _ in parts)])
    time = np.repeat(ends, 2)[1:-1]
    return np.array([time, np.repeat([a for _, a in parts], 2), 3.0 + 0.6 * time / time[-1]])


def charged(*charges, nominal_Ah=1.0, **facts):
    """A cell with these charges as cycles 1, 2, ..."""
    padded = np.full((3, len(charges), max(each.shape[1] for each in charges)), np.nan)
    for index, charge in enumerate(charges):
        padded[:, index, : charge.shape[1]] = charge
    cycle = np.arange(1, len(charges) + 1)
    channels = {name: Channel(cycle, rows) for name, rows in zip(PROFILES, padded, strict=True)}
    return Cell("cell", nominal_Ah, channels, **facts)
