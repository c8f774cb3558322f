import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest

from batdl import BatdlError, Cell, Channel, read_store, write_store
from batdl.cell import CAPACITY
from batdl.io.store import digest


@pytest.fixture
def store(demo, tmp_path):
    write_store(demo[:2], tmp_path / "cells.h5")
    return tmp_path / "cells.h5"


def test_cells_come_back_as_they_were(demo, tmp_path):
    odd = replace(demo[1], cell_id="Zelle/µ 007", notes=("mended",), cycle_life=np.int64(700))
    write_store([odd, demo[0]], tmp_path / "cells.h5")
    stored = read_store(tmp_path / "cells.h5")
    for before, after in zip([odd, demo[0]], stored, strict=True):
        assert {**vars(before), "channels": 0} == {**vars(after), "channels": 0}
        for name, channel in before.channels.items():
            np.testing.assert_equal(vars(after[name]), vars(channel))
    assert digest(stored) == digest([odd, demo[0]]) != digest(demo[:2])


def test_stored_cells_travel_to_other_processes_without_their_data(demo, store):
    sent = pickle.dumps(read_store(store))
    assert len(sent) < 5000
    np.testing.assert_equal(pickle.loads(sent)[1][CAPACITY].values, demo[1][CAPACITY].values)


def test_a_store_is_not_overwritten_unasked(demo, store):
    with pytest.raises(BatdlError, match="exists already"):
        write_store(demo[2:3], store)
    assert len(read_store(store)) == 2


def test_a_failed_write_leaves_the_old_store_and_nothing_else(demo, store):
    with pytest.raises(BatdlError, match="named sim003"):
        write_store([demo[3], demo[3]], store, overwrite=True)
    assert list(store.parent.iterdir()) == [store]
    assert [cell.cell_id for cell in read_store(store)] == ["sim000", "sim001"]


def test_a_newer_version_is_refused(store):
    with h5py.File(store, "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(BatdlError, match="Upgrade batdl"):
        read_store(store)


def test_a_truncated_store_is_named(store):
    store.write_bytes(store.read_bytes()[:50_000])
    with pytest.raises(BatdlError, match=r"cells\.h5 is not a cell store, or is cut short"):
        read_store(store)


def test_a_changed_byte_is_found_when_that_channel_is_read(demo, store):
    content = bytearray(store.read_bytes())
    content[content.index(demo[0][CAPACITY].values[:4].tobytes())] ^= 1
    store.write_bytes(content)
    first, second = read_store(store)
    assert len(second[CAPACITY]) == len(demo[1][CAPACITY])
    with pytest.raises(BatdlError, match="damaged"):
        first[CAPACITY]


def test_conditions_fractional_ages_and_any_channel_name_come_back(tmp_path):
    channels = {name: Channel([0, 7.5], [1.0, 0.9]) for name in ("dQ/dV %", ".", "容量")}
    conditions = {"temperature_C": np.int64(25), "salt": "LiPF₆", "blank": np.nan}
    write_store([Cell("a", 1, channels, conditions=conditions, age_unit="days")], tmp_path / "s.h5")
    (cell,) = read_store(tmp_path / "s.h5")
    assert (cell.conditions, cell.age_unit) == ({"temperature_C": 25, "salt": "LiPF₆"}, "days")
    assert {name: list(cell[name].cycle) for name in cell.channels} == {
        n: [0, 7.5] for n in channels
    }


@pytest.mark.parametrize("shape", [(0,), (0, 3), (1, 300_000), (701, 1000), (5,)])
@pytest.mark.parametrize("kind", [np.float32, np.float64, np.int16, bool])
def test_arrays_of_any_size_type_and_memory_order_come_back(tmp_path, shape, kind):
    values = np.random.default_rng(0).integers(0, 3, shape[::-1]).astype(kind).T[::-1]
    write_store([Cell("a", 1, {"x": Channel(np.arange(shape[0]), values)})], tmp_path / "s.h5")
    np.testing.assert_array_equal(read_store(tmp_path / "s.h5")[0]["x"].values, values, strict=True)
