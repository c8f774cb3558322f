"""`data=demo`: a seeded campaign of simulated cells."""

from __future__ import annotations

import numpy as np

from batdl.cell import Cell
from batdl.errors import BatdlError
from batdl.simulate.ageing import Protocol, age
from batdl.simulate.measurement import NOMINAL_AH, measure

# The demo's invented test plan.
_AMBIENT_C = (30.0, 31.0, 29.5)  # one for each batch
_CELLS_PER_PROTOCOL = 3


def simulate_cells(n_cells: int = 90, seed: int = 0) -> list[Cell]:
    """Simulated cells with every channel, three to a protocol, in three batches."""
    if n_cells < 1:
        raise BatdlError(f"data.n_cells must be at least 1, not {n_cells}.")
    return [simulate_cell(index, seed) for index in range(n_cells)]


def simulate_cell(index: int, seed: int = 0) -> Cell:
    """The campaign's cell number `index`, which does not depend on how many others there are."""
    group = index // _CELLS_PER_PROTOCOL
    plan = np.random.default_rng([seed, 0, group])
    protocol = Protocol(
        first_C=round(plan.uniform(3.4, 7.0), 1),
        switch=round(plan.uniform(0.15, 0.65), 2),
        second_C=round(plan.uniform(3.0, 5.5), 1),
    )
    batch = group % len(_AMBIENT_C)
    rng = np.random.default_rng([seed, 1, index])
    ambient_C = _AMBIENT_C[batch] + rng.normal(0, 0.4)
    return Cell(
        cell_id=f"sim{index:03d}",
        nominal_Ah=NOMINAL_AH,
        channels=measure(age(protocol, ambient_C, rng), protocol, ambient_C, rng),
        protocol=str(protocol),
        batch=str(batch + 1),
        published_set="secondary" if batch == 2 else ("train", "primary")[index % 2],
        simulated=True,
    )
