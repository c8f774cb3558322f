"""One cell's voltage window costs no other cell its curves or its forecast."""

import numpy as np
import pytest

from batdl import Cell, Channel
from batdl.cell import CAPACITY, CAPACITY_CURVE
from batdl.models.campaign import odd_windows
from batdl.uncertainty.domain import Domain

NMC, LFP, HALF_CELL = (4.1, 3.0), (3.4, 2.0), (1.0, 0.05)


@pytest.mark.parametrize(
    ("windows", "kept"),
    [
        ([HALF_CELL, NMC, (4.05, 3.0), NMC], [1, 2, 3]),
        ([NMC, LFP, LFP, NMC, LFP], [1, 2, 4]),
        ([NMC, (3.95, 3.0), (4.1, 2.8)], [0, 1, 2]),
        ([NMC, NMC, (4.1, 2.5)], [0, 1]),
    ],
)
def test_the_largest_set_that_shares_a_window_keeps_its_curves(windows, kept):
    curves = [Channel([1], np.ones((1, 9)), np.linspace(*window, 9)) for window in windows]
    cells = [
        Cell(f"c{n}", 1, {CAPACITY: Channel([1], [1.0]), CAPACITY_CURVE: curve})
        for n, curve in enumerate(curves)
    ]
    usual = [cells[n] for n in kept]
    assert odd_windows(cells) == set(cells) - set(usual)
    assert not any(map(Domain.of(usual).misfits, usual))
