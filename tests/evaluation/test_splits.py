import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl import BatdlError
from batdl.evaluation import splits
from tests.support import capacity_cell


def campaign(count):
    return [
        capacity_cell([1.0], cell_id=str(i), protocol=f"p{i % 11}", batch=f"b{i % 3}")
        for i in range(count)
    ]


def test_the_random_split_is_60_20_20_and_follows_its_seed():
    cells = campaign(100)
    (fold,) = splits.random(cells, 0)
    assert [len(part) for part in fold.sets().values()] == [60, 20, 20]
    assert splits.random(cells, 0) == [fold] != splits.random(cells, 1)


@given(st.integers(11, 60), st.integers(0, 99))
def test_every_split_uses_each_cell_once_in_each_fold(count, seed):
    cells = campaign(count)
    for split in (splits.random, splits.protocol_cv, splits.batch_out, splits.everything):
        for fold in split(cells, seed):
            used = [cell for part in fold.sets().values() for cell in part]
            assert len(used) == len(set(used)) == count


@pytest.mark.parametrize(("split", "fact"), [("protocol_cv", "protocol"), ("batch_out", "batch")])
@given(count=st.integers(11, 60), seed=st.integers(0, 99))
def test_no_group_is_on_both_sides_and_each_cell_is_tested_once(split, fact, count, seed):
    folds = getattr(splits, split)(campaign(count), seed)
    for fold in folds:
        train, test = ({getattr(cell, fact) for cell in part} for part in fold.sets().values())
        assert train and test and not train & test
    tested = [int(cell.cell_id) for fold in folds for cell in fold.tests["test"]]
    assert sorted(tested) == list(range(count))


def test_inner_folds_hold_no_test_cell():
    (outer,) = splits.random(campaign(50), 0)
    inner = splits.inner_folds(outer, 0, 3)
    used = {cell for fold in inner for part in fold.sets().values() for cell in part}
    assert used == {*outer.train, *outer.val}


@pytest.mark.parametrize(
    ("split", "cause"),
    [
        (splits.random, "Too few cells"),
        (splits.paper, "published split"),
        (splits.protocol_cv, "needs each cell's protocol"),
        (splits.batch_out, "needs each cell's batch"),
    ],
)
def test_a_split_that_the_cells_do_not_allow_says_why(split, cause):
    with pytest.raises(BatdlError, match=cause):
        split([capacity_cell([1.0]), capacity_cell([1.0])], 0)
