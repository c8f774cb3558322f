from collections import Counter
from dataclasses import replace

import pytest

from batdl.cell import CAPACITY, CAPACITY_CURVE
from batdl.preprocess.labels import observed_fade
from batdl.preprocess.window import early_window


def test_the_published_split_and_lives(severson):
    counts = Counter(cell.published_set for cell in severson)
    assert counts == {"train": 41, "primary": 42, "secondary": 40}
    lives = {cell.cell_id: observed_fade(cell, 0.8).life for cell in severson}
    assert [lives[f"b1c{index}"] for index in range(5)] == [1852, 2160, 2237, 1434, 1709]


def test_life_from_the_capacity_record_agrees_with_the_published_label(severson):
    for cell in severson:
        life = observed_fade(replace(cell, cycle_life=None), 0.8).life
        # Outside the second batch, records stop at the threshold or just above it.
        assert life == pytest.approx(cell.cycle_life, abs=2) or (life is None and cell.batch != "2")


def test_the_corrupt_curves_are_repaired_and_few_others(severson):
    windows = [early_window(cell, 100, (CAPACITY, CAPACITY_CURVE)) for cell in severson]
    assert 7 <= sum(note.startswith(CAPACITY_CURVE) for w in windows for note in w.notes) <= 12
    for window in windows:
        curves = window[CAPACITY_CURVE].values
        assert curves.min() > -0.05 and curves.max() < 1.15
