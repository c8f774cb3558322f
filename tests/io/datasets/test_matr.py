"""The original MATLAB layout, on generated files."""

import hashlib
import shutil

import h5py
import numpy as np
import pytest

from batdl import cell as names
from batdl.errors import BatdlError
from batdl.io.datasets import cache, matr

GRID = np.linspace(3.5, 2.0, 1000)
DATES = ["2017-05-12", "2017-06-30", "2018-04-12", "2019-01-24"]
COUNTS = [11, 17, 4, 2]
DIPPING = np.r_[np.full(4, 1.0), 0.87, np.full(15, 0.9), 0.879, 0.878, 0.877]


def write_batch(path, batch, count):
    with h5py.File(path, "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")

        def store(values, kind=float):
            data = np.zeros(2, np.uint64) if values is None else np.array(values, kind, ndmin=2)
            return refs.create_dataset(str(len(refs)), data=data).ref

        def references(group, columns):
            for key, column in columns.items():
                group[key] = np.array(column, h5py.ref_dtype)[:, None]

        cells = []
        for index in range(count):
            dips = (batch, index) == (4, 1)
            capacity = DIPPING if dips else batch / 10 + index / 1000 + np.array([0.7, 0.69, 0.68])
            present = np.r_[batch != 1, np.ones(len(capacity) - 1)]
            summary = refs.create_group(f"summary{index}")
            summary["cycle"] = [np.arange(1.0, len(capacity) + 1)]
            measured = {"QDischarge": capacity, "QCharge": capacity, "Tmin": 29, "Tavg": 31}
            measured |= {
                "Tmax": 35,
                "chargetime": 10,
                "IR": 0.017 * (np.arange(len(capacity)) != 1),
            }
            for key, values in measured.items():
                summary[key] = [values * present]
            minutes = np.linspace(0, 40, 401)
            minutes[50] = 0
            rate = np.repeat([0, 5, 0, -3.6, 1, -4, 0.02], [2, 98, 9, 1, 141, 148, 2])
            series = {"t": minutes, "I": rate, "V": 3 + rate / 10, "T": 30 + abs(rate)}
            shared = {key: store(values) for key, values in series.items()}
            shared |= {"Tdlin": store(40 - GRID), "Qc": shared["t"], "Qd": shared["t"]}
            columns = {key: [ref] * len(capacity) for key, ref in shared.items()}
            columns["Qdlin"] = [store(Ah * (3.5 - GRID) / 1.5) for Ah in capacity]
            columns["discharge_dQdV"] = columns["Qdlin"][:]
            for column in columns.values() if batch == 1 else ():
                column[0] = store(None)
            cycles = refs.create_group(f"cycles{index}")
            references(cycles, columns)
            policy = "5C(67%)-4C" + "-newstructure" * (batch == 3)
            cells.append(
                {
                    "cycle_life": store(5 if dips else np.nan if batch == 4 else 500 + index),
                    "policy_readable": store([[ord(c)] for c in policy], np.uint16),
                    "Vdlin": store(GRID),
                    "summary": summary.ref,
                    "cycles": cycles.ref,
                    "barcode": store([3707764736, 2, 1, 1, 1, 1], np.uint32),
                    "channel_id": store([3707764736, 2, 1, 1, 2, 1], np.uint32),
                }
            )
        references(file.create_group("batch"), {key: [c[key] for c in cells] for key in cells[0]})
    with path.open("rb+") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matr")
    paths = [folder / f"{date}_batchdata_updated_struct_errorcorrect.mat" for date in DATES]
    for batch, (path, count) in enumerate(zip(paths, COUNTS, strict=True), 1):
        write_batch(path, batch, count)
    return paths


@pytest.fixture(scope="module")
def cells(files):
    return {cell.cell_id: cell for cell in matr.load(files[0].parent)}


def test_exclusions_agree_with_the_published_list(cells):
    listed = {row["cell_id"]: row["split"] for row in cache.manifest("severson")}
    written = [f"b{b}c{i}" for b, count in enumerate(COUNTS, 1) for i in range(count)]
    assert list(cells) == [name for name in written if name in listed or name.startswith("b4")]
    assert all(cell.published_set == listed.get(name, "") for name, cell in cells.items())


def test_five_cells_go_on_in_batch_two(cells):
    for index, (later, life) in enumerate({7: 1852, 8: 2160, 9: 2237, 15: 1434, 16: 1709}.items()):
        cell = cells[f"b1c{index}"]
        assert cell.cycle_life == life
        assert list(cell[names.CAPACITY].cycle) == list(cell[names.CAPACITY_CURVE].cycle)
        assert list(cell[names.CAPACITY].cycle) == [2, 3, 4, 5, 6]
        assert cell[names.CAPACITY].at(4) == pytest.approx(0.9 + later / 1000)


def test_every_channel_is_read_in_si_units(cells):
    cell = cells["b3c1"]
    assert (cell.protocol, cell.batch, cell.cycle_life) == ("5C(67%)-4C", "3", 501)
    assert len(cell.channels) == 13
    assert cell[names.CHARGE_TIME].at(1) == 600
    assert list(cell[names.RESISTANCE].cycle) == [1, 3]
    np.testing.assert_allclose(cell[names.CAPACITY_CURVE].at(2), 0.991 * (3.5 - GRID) / 1.5, 1e-6)
    np.testing.assert_allclose(cell[names.TEMPERATURE_CURVE].at(2), 40 - GRID, 1e-6)
    time, current = (cell[name].values[0] for name in (names.PROFILE_TIME, names.PROFILE_CURRENT))
    time, current = time[np.isfinite(time)], current[np.isfinite(time)]
    assert (np.diff(time) > 0).all()
    assert (time[-1], current[0], current[-1]) == pytest.approx((248 * 6, 5.5, 1.1))


def test_a_passing_dip_is_not_the_end_of_life(cells):
    assert cells["b4c0"].cycle_life is None
    assert cells["b4c1"].cycle_life == 21


def test_batch_one_alone_leaves_the_continued_cells_unlabelled(files, tmp_path):
    shutil.copy(files[0], tmp_path)
    lives = {cell.cell_id: cell.cycle_life for cell in matr.load(tmp_path)}
    assert (lives["b1c0"], lives["b1c5"]) == (None, 505)


def test_a_missing_or_cut_file_is_named(files, tmp_path):
    with pytest.raises(BatdlError, match=r"data\.path"):
        matr.load(tmp_path)
    (tmp_path / files[2].name).write_bytes(files[2].read_bytes()[:5000])
    with pytest.raises(BatdlError, match=r"2018-04-12.*cut short"):
        matr.load(tmp_path)


def test_download_from_a_mirror(files, cells, tmp_path, monkeypatch):
    rows = cache.manifest("matr")
    for row, path in zip(rows, files, strict=True):
        folder = tmp_path / "mirror/1/api/v1/file" / row["id"]
        folder.mkdir(parents=True)
        shutil.copy(path, folder / "download")
        row["sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()
    monkeypatch.setattr(matr, "manifest", lambda n: rows if n == "matr" else cache.manifest(n))
    monkeypatch.setenv("BATDL_MIRROR", str(tmp_path / "mirror"))
    monkeypatch.setenv("BATDL_CACHE", str(tmp_path / "cache"))
    assert [cell.cell_id for cell in matr.load()] == list(cells)
