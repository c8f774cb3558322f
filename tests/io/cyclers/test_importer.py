"""Folders, cells in several files, and the metadata table."""

import pandas as pd
import pytest

from batdl.errors import BatdlError
from batdl.io.importer import read_cells
from tests.io.cyclers.exports import (
    CAPACITIES,
    PLAIN,
    assert_capacities,
    cycle,
    dates,
    noted,
    read,
    save,
    series,
)


def part(capacities, numbers=None, start=None):
    frame = series([cycle(Ah) for Ah in capacities], numbers)[PLAIN]
    return frame.assign(date=dates(frame, start, "%d/%m/%Y %X")) if start else frame


def test_files_that_number_afresh_are_joined_by_name(tmp_path):
    save(part(CAPACITIES[:2]), tmp_path / "a/part2.csv")
    save(part(CAPACITIES[2:]), tmp_path / "a/part10.csv")
    cell = read(tmp_path)
    assert cell.cell_id == "a"
    assert_capacities(cell)


def test_dates_beat_names_and_a_second_copy_is_left_out(tmp_path):
    save(part(CAPACITIES[:2], start="2024-01-11"), tmp_path / "z.csv")
    save(part(CAPACITIES[2:], start="2024-02-02"), tmp_path / "b.csv")
    save(part(CAPACITIES[2:4], start="2024-02-02"), tmp_path / "a.csv")
    cell = read(tmp_path, cell_id="x")
    assert_capacities(cell)
    assert noted(cell, "a.csv repeats b.csv")


def test_numbers_that_run_on_are_kept(tmp_path):
    save(part(CAPACITIES[:2]), tmp_path / "b.csv")
    save(part(CAPACITIES[2:], [7, 8, 9]), tmp_path / "a.csv")
    assert_capacities(read(tmp_path, cell_id="x"), cycles=[1, 2, 7, 8, 9])


def test_tests_run_side_by_side_are_not_taken_for_one_cell(tmp_path):
    save(part(CAPACITIES, start="2024-01-20 10:00"), tmp_path / "batch/a.csv")
    save(part([1.97, 1.95, 1.93], start="2024-01-20 10:05"), tmp_path / "batch/b.csv")
    assert [cell.cell_id for cell in read_cells(tmp_path, nominal_Ah=2)] == ["a", "b"]
    with pytest.raises(BatdlError, match="same time"):
        read(tmp_path, cell_id="x")


def test_a_bad_file_or_a_shared_stem_loses_no_cell(tmp_path):
    for name in ("a.070", "a.071", "c.csv", ".hidden"):
        save(part(CAPACITIES), tmp_path / name)
    (tmp_path / "b.csv").write_text("nothing")
    unread = {}
    cells = list(read_cells(tmp_path, nominal_Ah=2, unread=unread))
    assert [cell.cell_id for cell in cells] == ["a.070", "a.071", "c"]
    assert list(unread) == [str(tmp_path / "b.csv")]


@pytest.mark.parametrize("how", ["csv", "european", "xlsx"])
def test_metadata_gives_facts_and_groups_files(how, tmp_path):
    save(part(CAPACITIES), tmp_path / "007.csv")
    save(part(CAPACITIES[:2]), tmp_path / "run1.csv")
    save(part(CAPACITIES[2:]), tmp_path / "run2.csv")
    table = pd.DataFrame(
        {
            "Cell ID": ["007", "Zelle ä"],
            "File": ["", "run*.csv"],
            "Nominal capacity (Ah)": [2.1, None],
            "protocol": ["1C, 25 °C", "2C"],
            "batch": [1, 2],
            "cycle_life": [1200, None],
        }
    )
    path = tmp_path / "cells.table"
    if how == "xlsx":
        table.to_excel(path, index=False, engine="openpyxl")
    else:
        european = {"sep": ";", "decimal": ",", "encoding": "cp1252"}
        save(table, path, **(european if how == "european" else {}))
    joined, single = read_cells(tmp_path, nominal_Ah=2, metadata=path)
    assert (single.cell_id, single.nominal_Ah, single.cycle_life) == ("007", 2.1, 1200)
    assert (single.protocol, single.batch) == ("1C, 25 °C", "1")
    assert (joined.cell_id, joined.nominal_Ah, joined.cycle_life) == ("Zelle ä", 2, None)
    assert_capacities(joined)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b\n1,2", "needs a header with cell_id"),
        ("cell_id,nominal_Ah\na,-1", "line 2: nominal_Ah is '-1'"),
        ("cell_id,cycle_life\na,long", "line 2: cycle_life is 'long'"),
        ("cell_id,nominal_Ah\na,1,1", "line 2 has more cells"),
        ("cell_id,nominal_Ah\na,1\na,2", "line 3 contradicts"),
        ("cell_id,batch\na,1", "nominal capacity is needed"),
        ("cell_id,nominal_Ah\nb,1", "no nominal capacity for a"),
    ],
)
def test_bad_metadata_is_refused(table, message, tmp_path):
    (tmp_path / "cells.csv").write_text(table)
    path = save(part(CAPACITIES), tmp_path / "a.csv")
    with pytest.raises(BatdlError, match=message):
        list(read_cells(path, metadata=tmp_path / "cells.csv"))
