"""Whatever befalls a campaign's files, a cell has the advice of the clean campaign, or none."""

import numpy as np
import pandas as pd
import pytest

import batdl
from batdl.cell import CAPACITY
from tests.campaigns import lab_cells

SPEC = 700
NEAR = 0.2  # a cell whose clean probability is this close to 0 or 1 may just cross the threshold


def rests(rows, rng):
    since = (rows.cycle.to_numpy() + rng.integers(50)) % rng.integers(7, 50)
    recovered = rng.uniform(0.005, 0.03) * np.exp(-since / rng.uniform(1, 5))
    return rows.assign(**{CAPACITY: rows[CAPACITY] * (1 + recovered)})


def dropouts(rows, rng):
    """Zeros, blanks or cut discharges, here and there, and perhaps as the last rows."""
    lost = rng.random(len(rows)) < 0.03
    lost[len(rows) - rng.integers(3) :] = True
    return rows.assign(
        **{CAPACITY: rows[CAPACITY] * np.where(lost, rng.choice([0, np.nan, 0.6]), 1)}
    )


def pasted_twice(rows, rng):
    return pd.concat([rows[: rng.integers(2, len(rows))], rows])


def restart(rows, rng):
    at = rows.cycle.iloc[rng.integers(3, len(rows) - 3)]
    return rows.assign(cycle=np.where(rows.cycle > at, rows.cycle - at, rows.cycle))


def typed_wrongly(column, factors):
    def slip(rows, rng):
        row = rng.choice([len(rows) - 1, rng.integers(1, len(rows))])
        factor = np.where(np.arange(len(rows)) == row, rng.choice(factors), 1)
        return rows.assign(**{column: rows[column] * factor})

    return slip


def respelled(rows, rng):
    late = np.arange(len(rows)) > rng.integers(len(rows))
    return rows.assign(cell_id=np.where(late, rows.cell_id.str.upper(), rows.cell_id))


SLIPS = [
    rests, dropouts, pasted_twice, restart, respelled,
    typed_wrongly("cycle", [10, 100]), typed_wrongly(CAPACITY, [0.1, 1.45, 10]),
]  # fmt: skip


def advice(folder, tables, cells, last_week=False):
    (folder / "data").mkdir()
    pd.concat(tables).round(5).to_csv(folder / "data/week2.csv", index=False)
    if last_week:
        earlier = pd.concat(rows[: len(rows) // 2] for rows in tables)
        earlier.round(5).to_csv(folder / "data/week1.csv", index=False)
    facts = [{"cell_id": c.cell_id, "protocol": c.protocol, **c.conditions} for c in cells]
    pd.DataFrame(facts).assign(nominal_Ah=2).to_csv(folder / "cells.csv", index=False)
    read = batdl.read_cells(folder / "data", metadata=folder / "cells.csv", unread={})
    found = batdl.forecast_campaign(read, spec=SPEC).predictions
    return found.set_index(found.cell_id.str.lower())


@pytest.fixture(scope="module", params=[1, 25], ids=["every cycle", "check-ups"])
def clean(request, tmp_path_factory):
    cells = lab_cells(20, every=request.param)
    cells[10:] = [
        cell.until(age) for cell, age in zip(cells[10:], [750, 550, 450, 400, 350] * 2, strict=True)
    ]
    tables = [
        pd.DataFrame(
            {"cell_id": c.cell_id, "cycle": c[CAPACITY].cycle, CAPACITY: c[CAPACITY].values}
        )
        for c in cells
    ]
    return cells, tables, advice(tmp_path_factory.mktemp("clean"), tables, cells)


@pytest.mark.parametrize("seed", [0, 1, 2, 63])  # 63: a file ends inside a repeat of a restart
def test_each_cell_has_the_same_advice_or_none(seed, clean, tmp_path):
    (cells, tables, right), rng = clean, np.random.default_rng(seed)
    assert right.advice.str.startswith("stop").sum() > 3
    slipped = []
    for index, rows in enumerate(tables):
        running = index >= 10
        for slip in sorted(rng.choice(len(SLIPS), rng.integers(1 + 2 * running), replace=False)):
            rows = SLIPS[slip](rows, rng)
        slipped.append(rows if running or rng.random() < 0.5 else rests(rows, rng))
    found = advice(tmp_path, slipped, cells, last_week=seed % 2)
    stopped = found[found.advice != "continue"]
    assert set(stopped.index) <= set(right.index)
    for name, row in stopped.iterrows():
        chance = right.p_meets_spec[name]
        near = {"stop: will pass": chance > 1 - NEAR, "stop: will fail": chance < NEAR}
        assert row.advice == right.advice[name] or near.get(row.advice), name
