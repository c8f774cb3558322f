"""BatteryML's and BatteryLife's pickles, read as data alone."""

import json
import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from batdl import cell as names
from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.importer import read_cells
from tests.io.cyclers.exports import (
    assert_capacities,
    charge,
    clock_text,
    cycle,
    discharge,
    noted,
    series,
)

SERIES = series([cycle(2 - 0.02 * index, rows=12) for index in range(5)])


def battery(wrap=np.ndarray.tolist, time=lambda rows: rows.time_s, one_counter=False, rows=SERIES):
    cycles = [
        {
            "cycle_number": number,
            "current_in_A": wrap(rows.current_A.to_numpy()),
            "voltage_in_V": wrap(rows.voltage_V.to_numpy()),
            "time_in_s": wrap(time(rows).to_numpy()),
            "charge_capacity_in_Ah": wrap(rows["step_Ah" if one_counter else "cycle_in"].values),
            "discharge_capacity_in_Ah": wrap(
                rows["step_Ah" if one_counter else "cycle_out"].values
            ),
            "temperature_in_C": None,
            "internal_resistance_in_ohm": np.float64(0.02),
        }
        for number, rows in rows.groupby("cycle")
    ]
    return {
        "nominal_capacity_in_Ah": np.float32(2),
        "cathode_material": "LFP",
        "charge_protocol": [{"rate_in_C": "multi"}],
        "discharge_protocol": [{"rate_in_C": 1.5}],
        "SOC_interval": [0.2, 0.8],
        "cycle_data": cycles,
    }


def read(content, tmp_path, **options):
    (tmp_path / "a.pkl").write_bytes(content)
    (cell,) = read_cells(tmp_path / "a.pkl", **options)
    return cell


@pytest.mark.parametrize(
    ("how", "protocol"),
    [
        ({}, 4),
        ({"wrap": list}, 2),
        ({"wrap": np.array}, 3),
        ({"wrap": lambda values: values.astype(">f4")}, 4),
        ({"wrap": np.array}, 5),
        ({"one_counter": True}, 4),
        ({"time": lambda rows: rows.time_s - rows.time_s.min()}, 4),
        ({"time": lambda rows: rows.time_s / 60}, 4),
        ({"time": lambda rows: rows.time_s.map(clock_text)}, 4),
    ],
)
def test_each_way_to_store_a_cell_gives_the_same(how, protocol, tmp_path):
    cell = read(pickle.dumps(battery(**how), protocol), tmp_path)
    assert_capacities(cell)
    assert cell[names.CHARGE_TIME].at(1) == pytest.approx(7200, rel=1e-3)
    assert cell[names.RESISTANCE].at(1) == pytest.approx(0.02)
    assert cell.nominal_Ah == 2
    assert not noted(cell, "sensor")
    stated = {"cathode": "LFP", "discharge_rate_C": 1.5, "depth_of_discharge": 0.6}
    assert cell.conditions.items() >= (stated | {"charge_rate_C": 0.5}).items()


@pytest.mark.parametrize(("stated", "depth"), [(1.0, 0.6), (0.5, 0.5)])
def test_the_default_depth_gives_way_to_the_measured_one(stated, depth, tmp_path):
    """A full discharge, then cycles of 60% of it, with no SOC_interval to say so."""
    rows = series(
        [cycle(2.0, rows=12), *[[charge(1.2, rows=12), discharge(2, depth=0.6, rows=12)]] * 6] * 2
    )
    cell = battery(rows=rows) | {"depth_of_discharge": stated, "SOC_interval": [0, 1]}
    assert read(pickle.dumps(cell), tmp_path).conditions["depth_of_discharge"] == depth


@pytest.mark.parametrize("protocol", [2, 4, 5])
@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_numpy_dates_durations_and_empty_text_are_read(protocol, unit, tmp_path):
    def elapsed(rows):
        return pd.to_timedelta(rows.time_s.round(3), "s").astype(f"m8[{unit}]")

    extras = {
        "started": np.datetime64("2021-03-04"),
        "ended": np.datetime64("NaT"),
        "description": np.str_(""),
        "anode_material": np.str_(""),
        "reference": np.array(["", ""]),
        "barcode": np.bytes_(b""),
    }
    for time in (elapsed, lambda rows: elapsed(rows) + np.datetime64("2021-03-04", unit)):
        cell = read(pickle.dumps(battery(np.array, time) | extras, protocol), tmp_path)
        assert_capacities(cell)
        assert cell[names.CHARGE_TIME].at(1) == pytest.approx(7200, rel=1e-3)
        assert "anode" not in cell.conditions


def test_a_label_file_gives_the_life(tmp_path):
    (tmp_path / "labels.json").write_text(json.dumps({"a.pkl": 812}))
    for metadata in (tmp_path / "labels.json", tmp_path):
        cell = read(pickle.dumps(battery()), tmp_path, metadata=metadata)
        assert (cell.cell_id, cell.cycle_life) == ("a", 812)


def test_nothing_that_a_pickle_names_is_run(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    with pytest.raises(BatdlError, match=r"names _?io.open, and nothing in it was run"):
        read(pickle.dumps(battery() | {"description": Touch()}), tmp_path)
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps([1, 2]), "no BatteryML cell"),
        (pickle.dumps(battery())[:-99], "damaged or cut-off"),
        (pickle.dumps(np.zeros(2, "f8,f8")), "type 'V16'"),
        (b"\x80\x02]r\xff\xff\xff\x7f.", "out of range"),
        (pickle.dumps({"cycle_data": [{"current_in_A": [0.5] * 99}] * 99}), "more samples than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_pickle_is_refused(content, message, tmp_path):
    with pytest.raises(BatdlError, match=f"a.pkl: .*{message}"):
        read(content, tmp_path)


def test_the_size_is_checked_before_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PICKLE_BYTES", 99)
    with pytest.raises(BatdlError, match="limit for a pickle"):
        read(pickle.dumps(battery()), tmp_path)


def test_a_damaged_pickle_gives_a_cell_or_a_clear_error(tmp_path):
    whole, rng = pickle.dumps(battery(np.array)), np.random.default_rng(0)
    for place in rng.integers(2, 700, 40):
        with suppress(BatdlError):
            damaged = whole[:place] + rng.bytes(1) + whole[place + 1 :]
            assert len(read(damaged, tmp_path)[names.CAPACITY])


def test_a_real_cell_delivers_what_its_source_states(real_files):
    (cell,) = read_cells(real_files / "batterylife/CALB_25_T25-2.pkl")
    assert list(cell[names.CAPACITY].cycle) == list(range(2, 101))
    np.testing.assert_allclose(cell[names.CAPACITY].at([10, 90]), [60.026, 59.358], atol=1e-3)
    assert (cell.nominal_Ah, cell.conditions["cathode"]) == (58, "NMC")
