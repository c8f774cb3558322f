"""A store of version 3, with doubts and a status, opens whole.

The sample was written once, by `write_store(CELLS, SAMPLE)`.
"""

from pathlib import Path

import numpy as np

from batdl import Cell, Channel, read_store, write_store
from batdl.cell import CAPACITY, Doubt
from batdl.io.store import digest

SAMPLE = Path(__file__).parent / "3/store/cells.h5"
FADE = {CAPACITY: Channel([0, 50, 100], [2.0, 1.9, 0.0])}
DOUBT = Doubt("capacity", "It gives no capacity at cycle 100.", "Give it the status failed.")
CELLS = [
    Cell("A01", 2.0, FADE, simulated=True, notes=("a note",), doubts=(DOUBT,), status="running"),
    Cell("A02", 2.0, FADE, simulated=True, conditions={"temperature_C": 25}, status="failed"),
    Cell("A03", 2.0, FADE, simulated=True),
]


def test_doubts_and_status_come_back_from_the_sample_and_from_a_new_store(tmp_path):
    write_store(CELLS, tmp_path / "cells.h5")
    for path in (SAMPLE, tmp_path / "cells.h5"):
        stored = read_store(path)
        for before, after in zip(CELLS, stored, strict=True):
            assert {**vars(after), "channels": 0} == {**vars(before), "channels": 0}
            np.testing.assert_equal(vars(after[CAPACITY]), vars(before[CAPACITY]))
        assert digest(stored) == digest(CELLS)


def test_an_earlier_store_has_no_doubts_and_no_status():
    for version in "12":
        cells = read_store(SAMPLE.parents[2] / version / "probe.h5")
        assert {(cell.doubts, cell.status) for cell in cells} == {((), "")}
