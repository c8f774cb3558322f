"""Exports from real instruments, against capacities worked out from their own columns."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

from batdl.cell import CAPACITY, CAPACITY_CURVE, MAX_TEMPERATURE
from batdl.cli.main import main
from batdl.errors import BatdlError
from batdl.io.charge_file import read_charge
from batdl.io.importer import read_cells
from tests.io.cyclers.exports import noted, read, save

FILES = [
    "arbin_old.csv",
    "arbin_calce_CS2_35_1_24_11.xlsx",
    "maccor_24cyc.078",
    "maccor_stuck_counter.070",
    "maccor_minutes.txt",
    "neware_flat.csv",
    "neware_3layer.csv",
    "neware_150cyc.ndax",
    "biologic_gcpl.mpt",
    "basytec.txt",
    "batteryarchive_timeseries.csv",
    "batteryarchive_cycle_data.csv",
    "sintef_rate.bdf.csv",
]
CYCLE_OF_STEP = {"step 4": 1, "step 21": 5}


@pytest.mark.parametrize("name", FILES)
def test_cycles_and_capacities_match_the_files_own_columns(name, real_files, tmp_path, capsys):
    if name.endswith(".ndax"):
        pytest.importorskip("fastnda")
    with (real_files / "cyclers/expected.csv").open() as file:
        expected = next(row for row in csv.DictReader(file) if row["file"] == name)
    nameless = tmp_path / "export"
    nameless.write_bytes((real_files / "cyclers" / name).read_bytes())
    status = main(["inspect", str(nameless), "--csv"])
    out, err = capsys.readouterr()
    count = int(expected["n_cycles"].split()[0])
    if not count:
        assert status == 1
        assert "no discharge" in err
        return
    table = pd.read_csv(io.StringIO(out), index_col="cycle")
    assert len(table) == count
    for which in "ab":
        label = expected[f"cycle_{which}"]
        number = CYCLE_OF_STEP.get(label) or int(re.search(r"\d+", label)[0])
        capacity = float(expected[f"discharge_Ah_{which}"])
        assert table[CAPACITY][number] == pytest.approx(capacity, rel=5e-3)


def test_each_file_that_was_once_misread_gives_its_expected_result(real_files):
    folder = real_files / "misreads"
    with (folder / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 23
    for row in rows:
        path = folder / row["file"]
        if not row["ageing_cycles"]:
            with pytest.raises(BatdlError, match="'current_A' is blank in row 1"):
                read_charge(path, 1.1)
            continue
        greatest, counts = float(row["greatest_Ah"]), row["ageing_cycles"].split(" to ")
        (cell,) = read_cells(path, nominal_Ah=greatest)
        assert int(counts[0]) <= len(cell[CAPACITY]) <= int(counts[-1]), path
        assert cell[CAPACITY].values.max() == pytest.approx(greatest, rel=1e-4), path
        assert not noted(cell, "implausible"), path
        assert cell.notes or "with a note" not in row["right"], path
        if "27 C" in row["right"]:
            assert cell[MAX_TEMPERATURE].values.max() == pytest.approx(27), path


def test_a_raw_export_of_a_severson_type_cell_gives_the_public_curve(real_files, severson):
    curve = read(real_files / "cyclers/arbin_old.csv")[CAPACITY_CURVE]
    grid = severson[0][CAPACITY_CURVE].voltage_V
    ours = np.interp(grid, curve.voltage_V[::-1], curve.at(2)[::-1])
    public = np.array([cell[CAPACITY_CURVE].at(2) for cell in severson if cell.batch == "2"])
    assert np.abs(public - ours).mean(axis=1).min() < 0.005
    assert ours[-1] == pytest.approx(np.median(public[:, -1]), abs=0.01)


def test_the_integral_alone_matches_the_counter_when_sampling_starts_late(real_files, tmp_path):
    path = real_files / "cyclers/arbin_calce_CS2_35_1_24_11.xlsx"
    sheet = pd.read_excel(path, sheet_name=1, engine="calamine")
    bare = save(sheet[["Test_Time(s)", "Current(A)", "Voltage(V)"]], tmp_path / "bare.csv")
    counted = sheet.groupby("Cycle_Index")["Discharge_Capacity(Ah)"].agg(np.ptp)
    np.testing.assert_allclose(read(bare)[CAPACITY].values, counted, rtol=3e-3)
