"""Which files are which cell: repeated exports, pairs, folders of groups and side files."""

import numpy as np
import pandas as pd
import pytest

from batdl.cell import CAPACITY, CAPACITY_CURVE
from batdl.io.importer import read_cells
from batdl.lab.forecast.cache import ReadCache
from tests.io.cyclers.exports import (
    PLAIN,
    assert_capacities,
    charge,
    cycle,
    dates,
    discharge,
    noted,
    save,
    series,
    step,
)


def fade(count, seed=0, loss=0.1):
    noise = np.random.default_rng(seed).normal(0, 5e-4, count)
    return (2 * (1 - loss * np.arange(count) / count) + noise).round(5)


def table(capacity, first=1):
    return pd.DataFrame({"cycle": first + np.arange(len(capacity)), CAPACITY: capacity})


def log(capacity, first=1, start=None):
    numbers = range(first, first + len(capacity))
    frame = series([cycle(Ah, rows=8) for Ah in capacity], numbers)[PLAIN]
    return frame.assign(Date_Time=dates(frame, start)) if start else frame


def cells_in(path, **options):
    return {cell.cell_id: cell for cell in read_cells(path, **{"nominal_Ah": 2} | options)}


def assert_sure(cells, expected):
    assert set(cells) == set(expected)
    for name, capacity in expected.items():
        assert_capacities(cells[name], capacity, rtol=1e-4)
        assert not cells[name].doubts


FADE = fade(24)


@pytest.mark.parametrize("form", [table, log])
@pytest.mark.parametrize("afresh", [False, True])
@pytest.mark.parametrize(
    "spans",
    [
        [(0, 12), (0, 24)],
        [(0, 2), (0, 24), (0, 24)],
        [(0, 12), (7, 20), (15, 24)],
        [(0, 10), (10, 18), (10, 24)],
    ],
    ids=["whole", "young, and a copy", "overlapping", "the second test twice"],
)
def test_weekly_exports_count_each_cycle_once(spans, afresh, form, tmp_path):
    for week, (start, stop) in enumerate(spans, 1):
        save(form(FADE[start:stop], 1 if afresh else start + 1), tmp_path / f"X1/week{week}.csv")
    assert_sure(cells_in(tmp_path), {"X1": FADE})


@pytest.mark.parametrize("later", [0, 8])
def test_a_cycle_that_one_export_cuts_short_comes_from_the_next(later, tmp_path):
    save(table(np.r_[FADE[:11], 0.7]).round(3), tmp_path / "X1/week1.csv")
    save(table(FADE[later:], later + 1), tmp_path / "X1/week2.csv")
    assert_capacities(cells_in(tmp_path)["X1"], FADE)


@pytest.mark.parametrize(
    "name",
    ["{cell}_week{n}.csv", "week{n}/{cell}.csv", "{cell}_2024-03-0{n}.csv", "{cell}/wk {n}.csv"],
)
def test_weekly_exports_are_found_however_they_are_filed(name, tmp_path):
    fades = {"A1": FADE, "B1": fade(24, 1)}
    for cell, capacity in fades.items():
        for week in (1, 2):
            save(table(capacity[: 12 * week]), tmp_path / name.format(cell=cell, n=week))
    assert_sure(cells_in(tmp_path), fades)


@pytest.mark.parametrize("cells", [["A01"], ["A01", "B01"]])
@pytest.mark.parametrize("start", [0, 12])
def test_tables_that_name_the_same_cells_are_one_campaign(cells, start, tmp_path):
    fades = {name: fade(24, seed) for seed, name in enumerate(cells)}
    rows = pd.concat(table(capacity).assign(cell_id=name) for name, capacity in fades.items())
    save(rows[rows.cycle <= 12], tmp_path / "data/early.csv")
    later = rows[rows.cycle > start]
    save(later.assign(cell_id=later.cell_id.str.replace("A01", "a1")), tmp_path / "data/late.csv")
    for _ in range(2):
        assert_sure(cells_in(tmp_path / "data", cache=ReadCache(tmp_path / "cache")), fades)


def test_tables_whose_cells_only_share_their_names_stay_apart(tmp_path):
    fades = {f"{t}/{n}": fade(24, n + t) for t in (25, 45) for n in (1, 2)}
    for heat in (25, 45):
        rows = [table(fades[f"{heat}/{n}"]).assign(cell_id=n) for n in (1, 2)]
        save(pd.concat(rows), tmp_path / f"{heat}.csv")
    assert_sure(cells_in(tmp_path), fades)


def test_an_export_that_repeats_another_with_other_digits_is_in_doubt(tmp_path):
    young = fade(24, loss=0.01)
    save(table(young[:12] + 1e-4), tmp_path / "X1/week1.csv")
    save(table(young), tmp_path / "X1/week2.csv")
    assert "close to week1.csv" in cells_in(tmp_path)["X1"].doubts[0].reason


def test_a_copy_under_another_name_is_in_doubt(tmp_path):
    noisy = fade(24, loss=0.002)
    save(table(noisy), tmp_path / "anna.csv")
    save(table(noisy[:22]), tmp_path / "old.csv")
    assert "those of anna" in cells_in(tmp_path)["old"].doubts[0].reason


@pytest.mark.parametrize("folder", ["", "SNL LFP/"])
@pytest.mark.parametrize("logged", [24, 10])
def test_a_summary_and_its_time_series_are_one_cell(folder, logged, tmp_path):
    fades = {f"SNL_18650_25C_0.5-1C_{n}": fade(24, seed) for seed, n in enumerate("ab")}
    for name, capacity in fades.items():
        save(table(capacity), tmp_path / f"{folder}{name}_cycle_data.csv")
        save(log(capacity[:logged]), tmp_path / f"{folder}{name}_timeseries.csv")
    cells = cells_in(tmp_path)
    assert_sure(cells, fades)
    assert all(len(cell[CAPACITY_CURVE]) == logged for cell in cells.values())


@pytest.mark.parametrize("name", ["{}.csv", "{}/data.csv", "{}_part{part}.csv", "{}/wk{part}.csv"])
def test_a_folder_for_each_group_holds_several_cells(name, tmp_path):
    fades = {}
    for seed, (folder, cell) in enumerate((f, c) for f in ("25C", "45C") for c in ("S1", "S2")):
        fades[f"{folder}/{cell}"] = capacity = fade(24, seed)
        for part, own in enumerate(np.split(capacity, 2 if "part" in name else 1), 1):
            save(table(own), tmp_path / folder / name.format(cell, part=part))
    cells = cells_in(tmp_path)
    assert_sure(cells, fades)
    assert [cell.conditions["folder"] for cell in cells.values()] == ["25C", "25C", "45C", "45C"]


def test_a_bad_file_in_a_group_costs_only_its_own_cell(tmp_path):
    for seed in (1, 2):
        save(table(fade(24, seed)), tmp_path / f"25C/S{seed}.csv")
    save(table(FADE, 5_000_000), tmp_path / "25C/S3.csv")
    (tmp_path / "25C/readme.txt").write_text("three cells")
    unread = {}
    assert list(cells_in(tmp_path, unread=unread)) == ["S1", "S2"]
    assert list(unread) == [f"S3 in {tmp_path / '25C/S3.csv'}"]


def test_files_too_young_to_tell_apart_are_in_doubt_until_the_metadata_says(tmp_path):
    for seed in (1, 2):
        save(table(fade(12, seed, loss=0.001)), tmp_path / f"data/rack/S{seed}.csv")
    (cell,) = cells_in(tmp_path / "data").values()
    assert cell.doubts[0].about == "identity"
    for names, age in ((["S1", "S2"], 12), (["rack"], 24)):
        metadata = save({"cell_id": names, "batch": 1}, tmp_path / "cells.csv")
        cells = cells_in(tmp_path / "data", metadata=metadata)
        assert {n: (c[CAPACITY].cycle[-1], c.doubts) for n, c in cells.items()} == dict.fromkeys(
            names, (age, ())
        )


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("named", ["", "CS2_35"])
def test_dated_files_that_each_count_afresh_and_follow_a_rest(named, dated, tmp_path):
    days = ["8_17_10", "8_30_10", "9_21_10", "10_15_10", "1_10_11"]
    capacity = fade(30, loss=0.2) + 0.06 * 0.4 ** (np.arange(30) % 6)
    for day, own in zip(days, np.split(capacity, 5), strict=True):
        start = pd.to_datetime(day, format="%m_%d_%y") if dated else None
        save(log(own, start=start), tmp_path / f"CS2_35/CS2_35_{day}.csv")
    save(log(own, start=start), tmp_path / "CS2_35/CS2_35_1_18_11.csv")
    assert_sure(cells_in(tmp_path / named), {"CS2_35": capacity})


def test_tables_of_dates_count_days_from_the_first_file(tmp_path):
    save({"date": ["2024-01-01", "2024-01-15"], CAPACITY: [2, 1.98]}, tmp_path / "a/part1.csv")
    save({"date": ["2024-02-01", "2024-02-15"], CAPACITY: [1.96, 1.94]}, tmp_path / "a/part2.csv")
    assert_capacities(cells_in(tmp_path)["a"], [2, 1.98, 1.96, 1.94], [0, 14, 31, 45])


@pytest.mark.parametrize(
    ("names", "reason"),
    [
        (["week1", "week2", "week4"], "missing before week4"),
        (["jan", "feb", "mar"], "order of name"),
    ],
)
def test_a_file_that_is_missing_or_out_of_order_is_a_doubt(names, reason, tmp_path):
    for name, own in zip(names, np.split(FADE, 3), strict=True):
        save(table(own), tmp_path / f"{name}.csv")
    assert reason in str(cells_in(tmp_path, cell_id="x")["x"].doubts)


def test_a_file_for_each_step_with_blips_and_impedance_between(tmp_path):
    blip = step(-4, 0.009, lambda x: 3.75 - 0.03 * x, 3)
    capacity = np.array([2, 1.99, 1.98, 1.995, 1.97, 1.96])
    for index, Ah in enumerate(capacity):
        steps = [[blip, charge(0.01 if index == 2 else Ah, rows=8)], [discharge(Ah, rows=8)]]
        for place, own in enumerate(steps):
            save(series([own])[PLAIN[1:]], tmp_path / f"B5/{3 * index + place:05}.csv")
        spectrum = {"Sense_current": ["(9-4j)"], "Battery_impedance": ["(0.2+0.1j)"]}
        save(spectrum, tmp_path / f"B5/{3 * index + 2:05}.csv")
    cells = cells_in(tmp_path)
    assert_sure(cells, {"B5": capacity})
    assert noted(cells["B5"], "00002.csv, 00005.csv")
    assert len(cells["B5"].notes) < 8


@pytest.mark.parametrize(
    ("name", "content", "doubts"),
    [
        ("part1_Metadata.csv", b"test_name,channel\nS1,3\n", 0),
        ("part1.res", b"\0\1\0\0Standard Jet DB", 0),
        ("photo.png", b"\x89PNG" + bytes(99), 0),
        ("part3.csv", b"", 1),
    ],
)
def test_a_side_file_is_named_and_skipped(name, content, doubts, tmp_path):
    save(log(FADE[:12]), tmp_path / "S1/part1.csv")
    save(log(FADE[12:]), tmp_path / "S1/part2.csv")
    (tmp_path / "S1" / name).write_bytes(content)
    cell = cells_in(tmp_path)["S1"]
    assert_capacities(cell, FADE)
    assert noted(cell, name)
    assert len(cell.doubts) == doubts
    assert_sure(cells_in(tmp_path, exclude=name.upper()), {"S1": FADE})


def test_exclude_takes_patterns_for_files_and_folders(tmp_path, warnings_given):
    for name in ("a.csv", "a_old.csv", "trials/b.csv", "c/raw/x.csv", "c/y.csv"):
        save(table(FADE), tmp_path / name)
    cells = cells_in(tmp_path, exclude=["*_old.*", "trials", "raw/*", "typo"])
    assert_sure(cells, {"a": FADE, "c": FADE})
    assert not cells["c"].notes
    assert warnings_given().startswith("--exclude typo has no effect")


def test_a_last_file_of_zeros_is_not_dropped(tmp_path):
    save(table(FADE), tmp_path / "a/week1.csv")
    save(table([0.0] * 4), tmp_path / "a/week2.csv")
    assert_capacities(cells_in(tmp_path)["a"], [*FADE, 0, 0, 0, 0])


def test_the_cache_keeps_doubts_and_never_answers_with_an_earlier_format(tmp_path, monkeypatch):
    path = save(table([*FADE, 0, 0]), tmp_path / "a.csv")

    def unchanged():
        cache = ReadCache(tmp_path / "cache")
        assert cells_in(path, cache=cache)["a"].doubts
        return cache.files_unchanged

    with monkeypatch.context() as patch:
        patch.setattr("batdl.lab.forecast.cache.VERSION", 2)
        assert unchanged() == 0
    assert [unchanged(), unchanged()] == [0, 1]
