"""What a campaign makes of failed, stopped, doubtful and odd cells, and what it leaves on disk."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import batdl
from batdl import BatdlError, Channel, forecast_campaign
from batdl.cell import CAPACITY, Doubt
from batdl.cli.main import main
from batdl.lab.forecast import outputs
from tests.campaigns import lab_cell, lab_cells
from tests.support import capacity_cell

GUESS = Doubt("age", "Its age leaps.", "Mend the age.")
SOUND = [*lab_cells(6, every=25), *(c.until(300) for c in lab_cells(3, first=6, every=25))]


def named(name, age=300, **facts):
    return replace(lab_cell(0, 25, "A", every=25).until(age), cell_id=name, **facts)


def with_ages(cell, factor):
    capacity = Channel(cell[CAPACITY].cycle * factor, cell[CAPACITY].values)
    return replace(cell, channels={**cell.channels, CAPACITY: capacity})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def sound():
    return forecast_campaign(SOUND, spec=200)


def test_every_cell_has_a_row_and_only_running_ones_get_advice(tmp_path):
    odd = [named("failed", status="failed"), named("off", status="stopped"), named("new", age=0)]
    campaign = forecast_campaign([*SOUND, *odd, named("guessed", doubts=(GUESS,))], spec=200)
    campaign.write(tmp_path)
    rows = pd.read_csv(tmp_path / "all_cells.csv", index_col=0)
    assert list(rows.columns[:4]) == ["status", "age", "life", "reason"] and len(rows) == 13
    assert rows.loc["failed", ["status", "life"]].tolist() == ["finished", 300]
    assert rows.status["off"] == "stopped" and rows.life["off"] > 300
    assert rows.status["new"] == "left out" and "only once" in rows.reason["new"]
    running = campaign.predictions.set_index("cell_id")
    assert set(running.index) == set(rows.advice.dropna().index) == {"c6", "c7", "c8", "guessed"}
    assert running.advice["guessed"] == "continue"
    assert "Its age leaps. Mend the age" in running.advice_reason["guessed"]


def test_a_cell_in_doubt_changes_no_other_forecast_and_no_group(sound):
    wild = [
        with_ages(named(name, age, doubts=(GUESS,)), 100)
        for name, age in (("running", 300), ("finished", None))
    ]
    campaign = forecast_campaign([*SOUND, *wild], spec=200)
    pd.testing.assert_frame_equal(campaign.groups, sound.groups, rtol=1e-4)
    lives = campaign.predictions.predicted_life
    np.testing.assert_allclose(lives[:3], sound.predictions.predicted_life, rtol=1e-4)
    assert campaign.all_cells.set_index("cell_id").reason["finished"].startswith("Its age leaps")


def test_cells_that_are_all_in_doubt_are_forecast_and_none_is_stopped():
    cells = [replace(cell, doubts=(GUESS,)) for cell in SOUND[6:]]
    assert forecast_campaign(cells, spec=200).predictions.advice.tolist() == ["continue"] * 3


def test_nothing_is_sized_by_a_cells_age(tmp_path):
    forecast_campaign([*SOUND, with_ages(named("old"), 10**8)]).write(tmp_path)
    assert (tmp_path / "curves.csv").stat().st_size < 2e7


def test_thousands_of_conditions_are_refused():
    cells = [
        replace(c, conditions={f"x{n}": n * len(c.protocol) for n in range(5000)}) for c in SOUND
    ]
    for call in (forecast_campaign, batdl.create_model("ensemble").fit):
        with pytest.raises(BatdlError, match="5,000 conditions, and the limit is 500"):
            call(cells)


def test_the_backtest_is_empty_while_the_report_says_that_there_is_none(tmp_path):
    forecast_campaign(SOUND[3:]).write(tmp_path)
    said = "No backtest yet" in (tmp_path / "report.html").read_text()
    assert pd.read_csv(tmp_path / "backtest.csv").empty == said


@pytest.mark.parametrize("when", ["writing", "moving"])
def test_an_interrupted_run_leaves_last_weeks_results(when, sound, tmp_path, monkeypatch):
    replace(sound, spec=None).write(tmp_path)
    before, rename = contents(tmp_path), Path.rename

    def interrupt(*_):
        raise KeyboardInterrupt

    def move(source, target):
        new_report = source.name == "report.html" and "new" in source.parent.name
        return interrupt() if new_report else rename(source, target)

    monkeypatch.setattr(
        *((outputs, "write_page", interrupt) if when == "writing" else (Path, "rename", move))
    )
    with pytest.raises(KeyboardInterrupt):
        sound.write(tmp_path)
    history = {tmp_path / "history.json": b""}
    assert contents(tmp_path) | history == before | history


def test_a_users_own_folder_named_model_is_not_replaced(sound, tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/thesis.txt").write_text("mine")
    with pytest.raises(BatdlError, match="is not batdl's"):
        sound.write(tmp_path, overwrite=True)
    assert (tmp_path / "model/thesis.txt").read_text() == "mine"


def test_the_initial_capacity_is_that_of_the_chosen_cycle(tmp_path):
    """Ten slow formation cycles give 2.2 Ah. From 2 Ah at cycle 11, 1.6 Ah is passed at 411."""
    capacity = np.append([2.2] * 10, 2 - 0.001001 * np.arange(500))
    rows = pd.DataFrame({"cell_id": "a", "cycle": np.arange(510) + 1, CAPACITY: capacity})
    pd.concat([rows, rows[:8].assign(cell_id="young")]).to_csv(tmp_path / "a.csv", index=False)
    words = tmp_path / "a.csv", "--nominal-ah", 2.1, "--initial-cycle", 11, "--out", tmp_path / "o"
    assert main(["forecast", *map(str, words)]) == 1
    cells = pd.read_csv(tmp_path / "o/all_cells.csv", index_col=0)
    assert cells.life["a"] == 411 and "ends before cycle 11" in cells.reason["young"]
    assert batdl.load_model(tmp_path / "o").fade(capacity_cell(capacity)).life == 411
    with pytest.raises(BatdlError, match="only with eol_reference=initial"):
        forecast_campaign(SOUND, eol_reference="nominal", initial_cycle=3)
