"""The metadata's conditions, and the columns in it or in a table that give the answer away."""

import numpy as np
import pandas as pd
import pytest

from batdl.cell import CAPACITY
from batdl.io.importer import read_cells
from batdl.io.leaks import by_name
from batdl.io.metadata import read_metadata
from tests.io.cyclers.exports import PLAIN, cycle, save, series

RNG = np.random.default_rng(0)
HEAT = np.linspace(20, 50, 24)
LIFE = (3000 * np.exp(-0.05 * HEAT)).round()  # temperature alone sets it
LAST = np.where(np.arange(24) % 3 == 0, LIFE * RNG.uniform(0.5, 0.9, 24), LIFE * 1.1).round()
ROWS = pd.concat(
    pd.DataFrame({"cell_id": f"c{n}", "cycle": ages, CAPACITY: 2 - 0.4 * ages / LIFE[n], "n": n})
    for n in range(24)
    for ages in [np.r_[np.arange(0, LAST[n], 20), LAST[n]]]
)
OWNER = ROWS.pop("n").to_numpy()
FINAL = ROWS.groupby(OWNER)[CAPACITY].last().to_numpy()
FINISHED = LAST > LIFE


def campaign(tmp_path, rows=None, facts=None, **options):
    metadata = {"cell_id": [f"c{n}" for n in range(24)], "nominal_Ah": 2, **(facts or {})}
    path = save(ROWS.assign(**rows or {}), tmp_path / "capacity.csv")
    return list(read_cells(path, metadata=save(metadata, tmp_path / "cells.csv"), **options))


def facts_in(tmp_path, text, encoding="utf-8"):
    (tmp_path / "cells.csv").write_bytes(text.encode(encoding))
    return read_metadata(tmp_path / "cells.csv")


def test_further_columns_are_conditions_of_one_type_each(tmp_path):
    text = "name,cell_id,T,salt,additive,rate\nx,a,-10.5,LiPF6,none,1\ny,b,,LiFSI,2%,slow\n"
    a, b = facts_in(tmp_path, text).values()
    assert a.conditions == {"name": "x", "T": -10.5, "salt": "LiPF6", "rate": "1"}
    assert b.conditions == {"name": "y", "salt": "LiFSI", "additive": 2, "rate": "slow"}


@pytest.mark.parametrize(
    ("text", "life"),
    [
        ("cell_id,nominal_Ah,cycle_life\na,1.1,123.456", 123.456),
        ("cell_id;nominal_Ah;cycle_life\na;1,1;123,456", 123.456),
        ("cell_id;nominal_Ah;cycle_life\na;1,1;1.234", 1234),
        ('cell_id,nominal_Ah,cycle_life\na,1.1,"1,234"', 1234),
        ("cell_id;nominal_Ah;cycle_life\na;1,100;1\u00a0234", 1234),
        ('"cell_id,nominal_Ah,cycle_life"\n"a,1.1,>900"', None),
    ],
)
def test_a_life_may_have_a_fraction_or_grouped_thousands(text, life, tmp_path):
    facts = facts_in(tmp_path, text)["a"]
    assert (facts.nominal_Ah, facts.cycle_life) == (1.1, life)


@pytest.mark.parametrize(
    ("encoding", "name", "protocol"),
    [
        ("gbk", "电池1", "快充 25℃"),
        ("cp932", "セル1", "急速充電"),
        ("cp932", "A1", "25℃"),
        ("cp1252", "Größe ä", "25 °C – Müller’s"),  # noqa: RUF001
    ],
)
def test_names_in_a_legacy_code_page_match_the_tables(encoding, name, protocol, tmp_path):
    facts_in(tmp_path, f"cell_id,protocol\n{name},{protocol}\n", encoding)
    path = save(ROWS[:3].assign(cell_id=name), tmp_path / "a.csv", encoding=encoding)
    (cell,) = read_cells(path, nominal_Ah=2, metadata=tmp_path / "cells.csv")
    assert (cell.cell_id, cell.protocol) == (name, protocol)


def test_ids_match_though_a_spreadsheet_changed_them(tmp_path):
    facts_in(tmp_path, "cell_id,batch\n7,x\nab,y\n")
    path = save(ROWS[:4].assign(cell_id=["007", "007", "AB", "AB"]), tmp_path / "a.csv")
    cells = read_cells(path, nominal_Ah=2, metadata=tmp_path / "cells.csv")
    assert {cell.cell_id: cell.batch for cell in cells} == {"007": "x", "AB": "y"}


@pytest.mark.parametrize(
    "name",
    [
        *("cycles_run", "n_cycles", "Total cycles", "final_capacity_Ah", "EndDate", "status"),
        *("RUL", "remaining_life", "Lifetime (weeks)", "soh_end", "last_cycle", "knee_point"),
        *("cycles_to_80", "test_duration_days", "is_censored", "capacity_at_500", "Comments"),
    ],
)
def test_names_that_give_the_answer_away(name):
    assert by_name(name, True)


@pytest.mark.parametrize(
    "name",
    [
        *("temperature_C", "charge_rate_C", "DoD", "end_soc", "end_of_charge_voltage_V", "soc_max"),
        *("formation_cycles", "rest_time_min", "initial_capacity_Ah", "target_temperature"),
        *("cycles_per_day", "start_date", "state_of_charge", "discharge_current_A", "cell_type"),
        *("charge_time_min", "termination_voltage_V", "final_current_A"),
    ],
)
def test_names_that_do_not(name):
    assert not by_name(name, True)


def test_leaks_in_the_metadata_are_told_by_value_and_true_conditions_stay(tmp_path, warnings_given):
    leaks = {
        "a": LAST,
        "b": np.log(LAST),
        "d": (1e3 * FINAL).round(1),
        "e": 1 - FINAL / 2,
        "f": np.where(FINISHED, "failed", "running"),
        "g": FINISHED,
        "h": [f"2024-03-{day + 1:02}" for day in range(24)],
        "mass_g": LAST + 1,
    }
    sound = {
        "temperature_C": HEAT,
        "Chamber temp": HEAT,
        "x": HEAT + RNG.normal(0, 3, 24),
        "level": HEAT // 8,
        "coated": np.arange(24) % 2,
        "start_date": leaks["h"],
    }
    assert set(campaign(tmp_path, facts=leaks | sound)[0].conditions) == set(sound)
    assert all(f"{name!r} is left out" in warnings_given() for name in leaks)
    assert set(campaign(tmp_path, facts=leaks, keep=["b"])[0].conditions) == {"b"}


def test_leaks_in_a_table_are_left_out_and_measurements_stay(tmp_path):
    leaks = {
        "RUL": np.minimum(LIFE[OWNER] - ROWS.cycle, 125),
        "a": LAST[OWNER] - ROWS.cycle,
        "b": (LIFE[OWNER] - ROWS.cycle) / 7,
        "d": ROWS.cycle / LAST[OWNER],
        "e": FINAL[OWNER],
        "final_resistance": RNG.uniform(size=24)[OWNER],
    }
    sound = {
        "soh": ROWS[CAPACITY] / 2,
        "swelling": 1 + ROWS.cycle / LIFE[OWNER],
        "end_time_s": 4000 * ROWS.cycle,
        "chamber_C": HEAT[OWNER],
        "early_fade": (2 - ROWS[CAPACITY]).where(ROWS.cycle == 40),
    }
    assert set(campaign(tmp_path, rows=leaks | sound)[0].channels) == {CAPACITY, *sound}


def test_exports_wait_for_the_check_and_the_metadata_wins_over_what_they_show(tmp_path):
    for name, count in zip("abc", (3, 5, 8), strict=True):
        save(series([cycle(2, rows=12)] * count)[PLAIN], tmp_path / f"{name}.csv")
    facts = {"cell_id": [*"abc"], "x": [3, 5, 8], "Temperature (°C)": 45, "charge_rate_C": 0.7}
    cells = list(read_cells(tmp_path, nominal_Ah=2, metadata=save(facts, tmp_path / "cells.csv")))
    assert [len(cell["capacity_curve_Ah"]) for cell in cells] == [3, 5, 8]
    assert cells[0].conditions == {
        "Temperature (°C)": 45,
        "charge_rate_C": 0.7,
        "discharge_rate_C": 1,
        "depth_of_discharge": 1,
    }


def test_a_name_to_ignore_that_matches_nothing_is_a_warning(tmp_path, warnings_given):
    assert not campaign(tmp_path, facts={"T": HEAT}, ignore=["T", "humidty"])[0].conditions
    assert (
        warnings_given() == "--ignore humidty has no effect: nothing that was read has this name."
    )
