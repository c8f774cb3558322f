"""The kind of cell that a model was trained on, and why another cell may not be of that kind."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.errors import BatdlError

_NOMINAL_MARGIN = 1.25
_MEASURED_MARGIN = 1.35
_VOLTAGE_SHORTFALL = 0.04  # of the window: a discharge under load starts below its rest voltage
_VOLTAGE_EXCESS = 0.25


@dataclass(frozen=True, eq=False)
class Domain:
    """Facts about the training cells.

    Attributes:
        nominal_Ah: The least and the greatest nominal capacity.
        initial_health: The least and the greatest initial capacity, as shares of nominal.
        voltage_V: The grid that the model's curves are on, if it reads curves.
        simulated: Whether any training cell was simulated.
    """

    nominal_Ah: Sequence[float]
    initial_health: Sequence[float] | None
    voltage_V: np.ndarray | None
    simulated: bool

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> Domain:
        nominal = [float(cell.nominal_Ah) for cell in cells]
        health = [_initial_health(cell) for cell in cells if CAPACITY in cell]
        return cls(
            nominal_Ah=(min(nominal), max(nominal)),
            initial_health=(min(health), max(health)) if health else None,
            voltage_V=_common_grid(cells),
            simulated=any(cell.simulated for cell in cells),
        )

    def misfits(self, cell: Cell) -> list[str]:
        """Why this is another kind of cell. Empty if it is the same kind."""
        reasons = []
        if not _within(cell.nominal_Ah, self.nominal_Ah, _NOMINAL_MARGIN):
            trained = " to ".join(dict.fromkeys(f"{value:g}" for value in self.nominal_Ah))
            reasons.append(
                f"its nominal capacity is {cell.nominal_Ah:g} Ah, and the model was trained on "
                f"cells of {trained} Ah"
            )
        elif self.initial_health and CAPACITY in cell:
            health = _initial_health(cell)
            if not _within(health, self.initial_health, _MEASURED_MARGIN):
                reasons.append(
                    f"it delivers {health * cell.nominal_Ah:.3g} Ah, {health:.0%} of its nominal "
                    f"capacity of {cell.nominal_Ah:g} Ah, unlike any training cell (check the "
                    "nominal capacity and the units)"
                )
        if self.voltage_V is not None and (grids := _grids(cell)):
            top, bottom = self.voltage_V[[0, -1]]
            beyond = np.array([grids[0][0] - top, bottom - grids[0][-1]]) / (top - bottom)
            if beyond.min() < -_VOLTAGE_SHORTFALL or beyond.max() > _VOLTAGE_EXCESS:
                reasons.append(
                    f"its voltage window is {grids[0][-1]:.2f} to {grids[0][0]:.2f} V, and the "
                    f"model's is {bottom:.2f} to {top:.2f} V"
                )
        return reasons


def _within(value: float, span: Sequence[float], margin: float) -> bool:
    return span[0] / margin <= value <= span[1] * margin


def _initial_health(cell: Cell) -> float:
    return float(np.median(cell[CAPACITY].values[:5]) / cell.nominal_Ah)


def _grids(cell: Cell) -> list[np.ndarray]:
    return [each.voltage_V for each in cell.channels.values() if each.voltage_V is not None]


def _common_grid(cells: Sequence[Cell]) -> np.ndarray | None:
    grids = [(cell.cell_id, grid) for cell in cells for grid in _grids(cell)]
    if not grids:
        return None
    first = grids[0][1]
    if all(np.array_equal(grid, first) for _, grid in grids):
        return first
    lowest, top = min(((name, grid[0]) for name, grid in grids), key=lambda pair: pair[1])
    highest, bottom = max(((name, grid[-1]) for name, grid in grids), key=lambda pair: pair[1])
    if top - bottom < 0.5 * np.median([grid[0] - grid[-1] for _, grid in grids]):
        raise BatdlError(
            f"The cells share too little of a voltage window: {lowest} discharges from {top:.2f} V "
            f"and {highest} only down to {bottom:.2f} V. Train one model for each kind of cell."
        )
    return np.linspace(top, bottom, len(first))
