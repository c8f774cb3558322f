"""Campaigns as labs save them, each run as `campaign_faults/expected.csv` says, with its result."""

import csv
import shlex
from types import SimpleNamespace

import pandas as pd
import pytest

import batdl
from batdl.cli.main import main
from batdl.report import page

BASE = "--metadata base/meta.csv"
SPEC = f"{BASE} --spec 800"


@pytest.fixture
def forecast(real_files, tmp_path_factory, monkeypatch, capsys):
    monkeypatch.chdir(real_files / "campaign_faults")
    monkeypatch.setattr(page, "_plotly", lambda: "")  # megabytes that no check reads

    def run(arguments):
        out = tmp_path_factory.mktemp("faults")
        status = main(["forecast", *shlex.split(arguments), "--out", str(out)])
        tables = {path.stem: pd.read_csv(path, index_col=0) for path in out.glob("*.csv")}
        said = "".join(capsys.readouterr())
        assert tables, said
        cells = tables["all_cells"]
        return SimpleNamespace(**tables, cells=cells, status=status, said=said, out=out, run=run)

    return run


def ages(found):
    return found.cells.age.tolist()


def stops(found, name):
    return str(found.cells.advice[name]).startswith("stop")


def finished(found, name, life, within=0):
    row = found.cells.loc[name]
    return row.status == "finished" and abs(row.life - life) <= within


def like_the_clean_table(found):
    clean = found.run(f"base/cap.csv {BASE}").cells
    assert found.cells.status.equals(clean.status)
    return ((found.cells.life / clean.life - 1).abs() < 0.03).all()


def like_the_control(found):
    control = found.run("rest-recoveries/control_no_rests.csv --nominal-ah 2").cells
    assert found.cells.advice["R5"] != "stop: will fail"
    return found.cells.life["R5"] == pytest.approx(control.life["R5"], rel=0.15)


def runs_on(found):
    capacity = found.curves.capacity_Ah[found.curves.cycle > 400].iloc[0]
    return capacity == pytest.approx(1.878, abs=0.02) and found.cells.life_high["R1"] > 912


def no_row_counters_and_one_story(found):
    _, conditions = batdl.load_model(found.out).inputs_read
    read = found.said.partition("Not read")[0].partition("Channels read")[2]
    assert not {"uid", "test_id"} & {*conditions, *read.replace(".", ",").replace(",", " ").split()}
    return ("No backtest yet" in found.said) == found.backtest.empty


def are_numbers(_):
    cells = batdl.read_cells("base/cap.csv", metadata="conditions/units_meta.csv")
    return {type(value) for cell in cells for value in cell.conditions.values()} == {float}


RIGHT = {
    "rest-recoveries/campaign.csv --nominal-ah 2 --spec 500": like_the_control,
    "rest-recoveries/one_cell.csv --nominal-ah 2": runs_on,
    "false-knee/capacity.csv --nominal-ah 2": lambda f: (
        not (f.predictions.reindex(columns=["knee_cycle"]).knee_cycle < 300).any()
    ),
    f"sudden-death/zero.csv {SPEC}": lambda f: finished(f, "A08", 550),
    "spike-hides-dead-cell/D1.csv --nominal-ah 3 --eol-fraction 0.7 --spec 50": lambda f: finished(
        f, "D1", 7, within=1
    ),
    "base/cap.csv --metadata status/status_meta.csv --spec 800": lambda f: (
        finished(f, "A08", 500) and f.cells.status["A09"] == "stopped" and not stops(f, "A09")
    ),
    f"restart/restart0.csv {SPEC}": lambda f: f.cells.age["A10"] == 700,
    f"restart/restart50.csv {SPEC}": lambda f: f.cells.age["A12"] == 400,
    f"age-typo/age50000.csv {SPEC}": lambda f: (
        not stops(f, "A08") and "age" in f.cells.reason["A08"] and f.groups.index[0] == "P0"
    ),
    f"units/mah.csv {SPEC}": lambda f: "mAh" in f.said and like_the_clean_table(f),
    f"units/percent.csv {SPEC}": like_the_clean_table,
    f"cell-id/case_in_table.csv {SPEC}": like_the_clean_table,
    "base/cap.csv --metadata cell-id/a1_meta.csv": like_the_clean_table,
    "reexport-counted-twice/tables --nominal-ah 1 --spec 150": lambda f: (
        ages(f) == [120] and f.cells.advice["X1"] != "stop: has passed"
    ),
    "reexport-counted-twice/series --nominal-ah 1": lambda f: ages(f) == [24],
    "group-folders/data --nominal-ah 2 --spec 250": lambda f: (
        ages(f) == [100] * 6 and f.groups.n_cells.tolist() == [3, 3]
    ),
    "archive-pair-counted-twice/data --nominal-ah 1": lambda f: len(f.cells) == 2,
    "blip-counts-as-cycle/data --nominal-ah 2": lambda f: ages(f) == [8],
    "side-file-loses-cell/data --nominal-ah 1": lambda f: (
        f.cells.age["S1"] == 24 and "skipped" in f.said.lower()
    ),
    "one-odd-cell-aborts/data --nominal-ah 1": lambda f: (
        {"good1", "good2", "good3"} <= set(f.predictions.index)
    ),
    "one-odd-cell-aborts/two_chemistries --nominal-ah 1": lambda f: len(f.predictions) == 4,
    "single-column-remedy/cells.xlsx --nominal-ah 3 --column cycle=none": lambda f: (
        ages(f) == [50, 50]
    ),
    f"wide/units_row.csv {BASE}": like_the_clean_table,
    "replicates-split/data --nominal-ah 1": lambda f: len(f.groups) == 1,
    "base/cap.csv --metadata conditions/mixed_meta.csv --group-by temperature_C": lambda f: (
        sorted(f.groups.index) == [25, 35, 45]
    ),
    "base/cap.csv --metadata conditions/units_meta.csv": are_numbers,
    "finished-lives-and-ids/capacity.csv --nominal-ah 2 --spec 55": no_row_counters_and_one_story,
    "finished-lives-and-ids/capacity.csv --eol-reference initial": lambda f: f.status == 0,
    f"notes/dirty.csv {BASE}": lambda f: (
        [line.split(":")[0] for line in f.said.splitlines() if "left out" in line] == ["A01"]
    ),
    f"limits/age5e6.csv {BASE}": lambda f: (
        f.cells.status["A08"] == "left out" and len(f.cells) == 12 and f.status == 1
    ),
}


def test_every_row_is_checked(real_files):
    text = (real_files / "campaign_faults/expected.csv").read_text(encoding="utf-8")
    assert [row[0] for row in csv.reader(text.splitlines())][1:] == list(RIGHT)


@pytest.mark.parametrize("arguments", RIGHT)
def test_the_result_is_right(arguments, forecast):
    found = forecast(arguments)
    assert RIGHT[arguments](found), found.said
