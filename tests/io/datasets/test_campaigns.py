"""The four further campaigns, against the counts and lives that their papers and files give."""

from dataclasses import replace

import numpy as np
import pytest

from batdl.cell import CAPACITY, CAPACITY_CURVE
from batdl.io.datasets import hust, isu, stroebl, tju
from batdl.preprocess.labels import observed_fade


@pytest.mark.parametrize(
    ("source", "fraction", "counts", "span", "unit"),
    [
        (tju, 0.8, (130, 11, 100), (18, 579), "cycles"),
        (hust, 0.8, (77, 77, 77), (1142, 2689), "cycles"),
        (isu, 0.8, (225, 60, 225), (26, 426), "days"),
        (stroebl, 0.95, (132, 38, 116), (200, 3022), "EFC"),
    ],
)
def test_cells_protocols_and_lives(mirror, source, fraction, counts, span, unit):
    cells = source.load()
    lives = [life for cell in cells if (life := observed_fade(cell, fraction).life)]
    assert (len(cells), len({cell.protocol for cell in cells}), len(lives)) == counts
    assert (min(lives), max(lives)) == pytest.approx(span, abs=1)
    assert all(cell.age_unit == unit and cell.conditions for cell in cells)


def test_interpolated_lives_match_the_published_ones_of_isu(mirror):
    for cell in isu.load():
        ours = observed_fade(replace(cell, cycle_life=None), 0.8).life
        assert ours == pytest.approx(cell.cycle_life, rel=0.02)


def test_the_curve_features_of_isu_are_unknown_before_the_fourth_check_up(mirror):
    cell = isu.load()[0]
    assert set(cell.until(cell[CAPACITY].cycle[2]).channels) == {CAPACITY, "throughput_Ah"}


def test_the_curves_of_stroebl_rise_to_near_the_capacity(mirror):
    cell = stroebl.load()[0]
    curves = cell[CAPACITY_CURVE].values
    assert np.all(np.diff(curves) >= 0)
    np.testing.assert_allclose(curves[:, -1], cell[CAPACITY].values, rtol=0.04)
