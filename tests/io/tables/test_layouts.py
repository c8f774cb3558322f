"""One campaign, kept in each way that labs keep it, reads as the same cells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl import cell as names
from batdl.cell import CAPACITY
from batdl.errors import BatdlError
from batdl.io.importer import read_cells
from tests.io.cyclers.exports import noted, read, save

AGES = {"A1": [0, 50, 125, 300], "B2": [0, 40, 90], "007": [10, 200, 210, 420, 800]}
LONG = pd.DataFrame(
    [(name, age, round(2 - 1e-4 * len(name) * age, 6)) for name in AGES for age in AGES[name]],
    columns=["cell_id", "cycle", CAPACITY],
)
WIDE = LONG.pivot(index="cycle", columns="cell_id", values=CAPACITY)


def cells_in(path, **options):
    return {cell.cell_id: cell for cell in read_cells(path, **{"nominal_Ah": 2} | options)}


def assert_campaign(cells, table=LONG):
    assert set(cells) == set(table.cell_id)
    for name, rows in table.sort_values("cycle").groupby("cell_id"):
        np.testing.assert_allclose(cells[name][CAPACITY].cycle, rows.cycle, rtol=1e-12)
        np.testing.assert_allclose(cells[name][CAPACITY].values, rows[CAPACITY], rtol=1e-12)


def side_by_side():
    pairs = [
        rows.set_axis(["", "Cycle", name], axis=1).iloc[:, 1:].reset_index(drop=True)
        for name, rows in LONG.groupby("cell_id")
    ]
    return pd.concat(pairs, axis=1)


TABLES = {
    "long": LONG,
    "long, shuffled": LONG.sample(frac=1, random_state=0)[[CAPACITY, "cell_id", "cycle"]],
    "long, with row numbers": LONG.reset_index(names=""),
    "long, each name once": LONG.assign(cell_id=LONG.cell_id.mask(LONG.cell_id.duplicated())),
    "long, twice over": pd.concat([LONG, LONG]),
    "long, with a total": pd.concat([LONG, LONG[:1].assign(cell_id="Total", cycle=9999)]),
    "long, names padded": LONG.assign(cell_id=LONG.cell_id + np.resize(["", "\u00a0"], 12)),
    "long, by sample": LONG.rename(columns={"cell_id": "Sample"}),
    "long, in Chinese": LONG.set_axis(["电池编号", "循环次数", "放电容量(Ah)"], axis=1),
    "wide": WIDE.reset_index(),
    "wide, in mAh": (1e3 * WIDE).add_suffix(" capacity (mAh)").reset_index(),
    "wide, in capitals": (1e3 * WIDE).add_suffix(" （MAH）").reset_index(),  # noqa: RUF001
    "wide, with a mean": WIDE.assign(mean=WIDE.mean(axis=1)).reset_index(),
    "wide, ages for each cell": side_by_side(),
    "a row for each cell": WIDE.T.reset_index(),
}


@pytest.mark.parametrize("layout", TABLES)
def test_each_layout_gives_the_same_cells(layout, tmp_path):
    cells = cells_in(save(TABLES[layout], tmp_path / "capacity.csv"))
    assert_campaign(cells)
    assert all(list(cell.channels) == [CAPACITY] for cell in cells.values())


def test_a_workbook_may_hold_a_sheet_for_each_cell_and_the_metadata(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "campaign.xlsx") as book:
        facts = pd.DataFrame({"cell_id": list(AGES), "nominal_Ah": 2.1, "temperature_C": 35})
        facts.to_excel(book, sheet_name="cells", index=False)
        for name, rows in LONG.groupby("cell_id"):
            rows.iloc[:, 1:].to_excel(book, sheet_name=name, index=False)
    cells = cells_in(path, metadata=path)
    assert_campaign(cells)
    assert (cells["007"].nominal_Ah, cells["007"].conditions) == (2.1, {"temperature_C": 35})


def test_the_tables_in_one_folder_continue_each_other(tmp_path):
    save(LONG[LONG.cycle < 100], tmp_path / "campaign/spring.csv")
    save(LONG[LONG.cycle >= 100], tmp_path / "campaign/autumn.csv")
    assert_campaign(cells_in(tmp_path))


@given(
    seed=st.integers(0, 999),
    wide=st.booleans(),
    whole=st.booleans(),
    saved=st.sampled_from([{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}]),
)
def test_any_spacing_order_and_spelling(seed, wide, whole, saved, tmp_path_factory):
    rng, parts = np.random.default_rng(seed), []
    for number in range(rng.integers(2, 6)):
        gaps = rng.uniform(1, 10 ** rng.uniform(0, 2.5), rng.integers(1, 12))
        ages = (np.cumsum(gaps) - gaps[0] * rng.integers(2)).round(3)
        ages = np.unique(ages.round()) if whole else ages
        fade = 2 * np.cumprod(rng.uniform(0.6, 1.02, len(ages)))
        parts.append(pd.DataFrame({"cell_id": f"Zelle ä{number}", "cycle": ages, CAPACITY: fade}))
    table = pd.concat(parts).round(7)
    written = table.sample(frac=1, random_state=seed)[list(rng.permutation(table.columns))]
    if wide:
        written = table.pivot(index="cycle", columns="cell_id", values=CAPACITY).reset_index()
    path = save(written, tmp_path_factory.getbasetemp() / "any.csv", **saved)
    assert_campaign(cells_in(path), table)


@pytest.mark.parametrize(
    ("header", "option", "unit", "size"),
    [
        ("Cycle No.", None, "cycles", 1),
        ("EFC", None, "EFC", 1),
        ("Equivalent full cycles", None, "EFC", 1),
        ("throughput_Ah", None, "Ah", 1),
        ("Charge throughput (kAh)", None, "Ah", 1000),
        ("days", None, "days", 1),
        ("Time (d)", None, "days", 1),
        ("week", None, "days", 7),
        ("cycle", "days", "days", 1),
    ],
)
def test_the_unit_of_age_is_told_from_the_header(header, option, unit, size, tmp_path):
    table = {header: [0, 6.5, 14.25], CAPACITY: [2, 1.9, 1.8]}
    cell = read(save(table, tmp_path / "a.csv"), age_unit=option)
    assert cell.age_unit == unit
    assert list(cell[CAPACITY].cycle) == [0, 6.5 * size, 14.25 * size]


def test_age_unit_chooses_among_columns_and_never_relabels_one(tmp_path):
    path = save({"cycle": [1, 99], "days": [0.5, 30], CAPACITY: [2, 1.9]}, tmp_path / "a.csv")
    assert list(read(path)["days"].cycle) == [1, 99]
    assert list(read(path, age_unit="days")["cycle"].cycle) == [0.5, 30]
    with pytest.raises(BatdlError, match="no column counts EFC"):
        read(path, age_unit="EFC", columns={"age": "days"})


def test_dates_count_days_unless_day_and_month_are_in_doubt(tmp_path):
    table = {"date": ["01/02/2024", "15/02/2024"], CAPACITY: [2, 1.9]}
    cell = read(save(table, tmp_path / "a.csv"))
    assert (cell.age_unit, list(cell[CAPACITY].cycle)) == ("days", [0, 14])
    with pytest.raises(BatdlError, match="day or the month first"):
        read(save(table | {"date": ["01/02/2024", "01/03/2024"]}, tmp_path / "a.csv"))


def test_further_columns_become_channels_and_facts(tmp_path):
    table = LONG.assign(
        **{"DCIR (mOhm)": 30 + LONG.cycle / 100, "Tmax": 41, "swelling/mm": np.nan},
        nominal_mAh=2100,
        protocol="1C",
        electrolyte=LONG.cell_id.str[0],
        operator=[*"xy" * 6],
    )
    table.loc[[1, 3], "swelling/mm"] = 0.1, 0.3
    table.loc[2, CAPACITY] = np.nan
    cells = cells_in(save(table, tmp_path / "a.csv"), nominal_Ah=None)
    cell = cells["A1"]
    assert (cell.nominal_Ah, cell.protocol, cell.conditions) == (2.1, "1C", {"electrolyte": "A"})
    assert list(cell[CAPACITY].cycle) == [0, 50, 300]
    np.testing.assert_allclose(cell[names.RESISTANCE].values, [0.03, 0.0305, 0.03125, 0.033])
    assert list(cell["swelling/mm"].cycle) == [50, 300]
    assert set(cells["B2"].channels) == {CAPACITY, names.RESISTANCE, names.MAX_TEMPERATURE}
    assert noted(cell, "operator")

    less = cells_in(tmp_path / "a.csv", ignore=["dcir (mohm)", "max_temperature_C", "Electrolyte"])
    assert (list(less["B2"].channels), less["B2"].conditions) == ([CAPACITY], {})


def test_a_bad_cell_costs_no_other(tmp_path):
    path = save(LONG.assign(**{CAPACITY: LONG[CAPACITY] * (LONG.cell_id != "B2")}), tmp_path / "a")
    unread = {}
    assert set(cells_in(path, unread=unread)) == {"A1", "007"}
    assert list(unread) == [f"B2 in {path}"]
    with pytest.raises(BatdlError, match=r"several cells.*--cell-id"):
        cells_in(path, cell_id="x")


def test_a_table_of_one_cell_goes_by_its_id_unless_the_metadata_lists_the_file(tmp_path):
    path = save(LONG[:4], tmp_path / "young.csv")
    assert list(cells_in(path)) == ["A1"]
    metadata = save({"cell_id": ["young"], "batch": [1]}, tmp_path / "cells.csv")
    assert list(cells_in(path, metadata=metadata)) == ["young"]


def test_a_cache_is_asked_for_each_source_and_the_metadata_comes_after(tmp_path):
    path, held = save(LONG, tmp_path / "a.csv"), {}

    def cache(files, settings, read):
        return held.get(settings) or held.setdefault(settings, read())

    for batch in "12":
        metadata = save({"cell_id": list(AGES), "batch": batch}, tmp_path / "cells.csv")
        assert cells_in(path, metadata=metadata, cache=cache)["A1"].batch == batch
        path.write_text("changed")
    assert len(held) == 1
