"""`batdl forecast` as a small lab meets it: twelve cells, early in their test.

    python scripts/reproduce.py small_labs [FOLDER] [eol_fraction=0.8]

Without a folder it scores the built-in campaigns. A folder holds `capacity.csv` and perhaps
`cells.csv`, or a subfolder of those for each campaign. Labs are drawn at random from the finished
cells, unless the folder lists them in `labs.csv`: `campaign, lab, cell_id, life, eol_fraction`.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import batdl
from batdl import BatdlError, Cell
from batdl.cell import CAPACITY
from batdl.decisions.advice import CONFIDENCE, Advice
from batdl.decisions.lives import Lives
from batdl.plots import Table
from batdl.preprocess.labels import observed_fade
from papers.remaining_life import CAMPAIGNS
from papers.runner import Runner

HELD_OUT = ("mich_expansion", "naumann_cycle", "sdu", "wmg_calendar")
"""Drawn at random before the network was designed, and kept out of every choice."""

STAGES = {  # all cells are cut at this share of the life of the first, second or fifth to die
    "quarter": (0.25, 1),
    "half": (0.5, 1),
    "eve": (0.9, 1),
    "1 dead": (1.001, 1),
    "2 dead": (1.001, 2),
    "5 dead": (1.001, 5),
}
_LABS, _CELLS = 6, 12
_FORMATS = {"MAPE": "{:.1f}", "expected error": "{:.1f}", "no forecast": "{:.0f}"}

Lab = Mapping[Cell, float]
"""Each cell's life."""


def tables(runner: Runner) -> Iterator[Table]:
    rows = []
    for name, fraction, labs in _campaigns(runner.overrides):
        print(f"Forecasting {len(labs)} labs of {name}", file=sys.stderr)
        rows += [row | {"campaign": name} for lab in labs for row in forecasts(lab, fraction)]
    if not rows:
        raise BatdlError("No lab has two finished cells. Try another eol_fraction=SHARE.")
    found = pd.DataFrame(rows)
    yield _table("MAPE by campaign", _by_campaign(found)["MAPE"].unstack("stage"), "{:.1f}")
    yield _table("Small labs", summary(found))
    if (apart := found.campaign.isin(HELD_OUT)).any() and not apart.all():
        yield _table("The campaigns that took part in the design", summary(found[~apart]))
        yield _table("The campaigns that took no part in it", summary(found[apart]))


def forecasts(lab: Lab, fraction: float) -> Iterator[dict[str, Any]]:
    """A row for each stage and running cell that has two measurements. The spec is the median."""
    lives = sorted(lab.values())
    spec = float(np.median(lives))
    for stage, (share, rank) in STAGES.items():
        if rank >= len(lives):
            continue
        age, seen = share * lives[rank - 1], []
        truth: dict[str, float] = {}
        for cell, life in lab.items():
            if CAPACITY in (cut := cell.until(age)) and len(cut[CAPACITY]) > 1:
                known = life if life <= age else None
                seen.append(replace(cut, cycle_life=known, cycle_life_fraction=fraction))
                truth |= {} if known else {cell.cell_id: life}
        if not truth:
            continue
        entries = batdl.forecast_campaign(seen, eol_fraction=fraction, spec=spec).entries
        answers = {each.cell.cell_id: each for each in entries}
        for name, life in truth.items():
            row = {"stage": stage, "life": life, "passes": life >= spec}
            if (entry := answers.get(name)) and (forecast := entry.forecast) and entry.verdict:
                row |= {"low": forecast.life_low, "high": forecast.life_high}
                row |= {"predicted": forecast.life, "advice": str(entry.verdict.advice)}
                row |= {"p": entry.verdict.p_meets_spec if (forecast.age or 0) < spec else 0.5}
                row |= {"expected": float(Lives.of([forecast]).expected_error()[0])}
            yield row


def summary(found: pd.DataFrame) -> pd.DataFrame:
    """(measures, stages). Each campaign counts once in errors, and each cell in verdicts."""
    means = _by_campaign(found).groupby("stage").mean()
    means["high over low"] = np.exp(means.pop("width"))

    def wrong(says_pass: pd.Series, says_fail: pd.Series) -> pd.Series:
        mistakes = says_pass & ~found.passes | says_fail & found.passes
        return (
            mistakes.groupby(found.stage).sum() / (says_pass | says_fail).groupby(found.stage).sum()
        )

    will_pass, will_fail = found.advice == Advice.WILL_PASS, found.advice == Advice.WILL_FAIL
    never = will_pass & False
    means["stopped"] = (will_pass | will_fail).groupby(found.stage).mean()
    means["wrong verdicts"] = wrong(will_pass, will_fail)
    means["of will pass"], means["of will fail"] = wrong(will_pass, never), wrong(never, will_fail)
    means["wrong if none were withheld"] = wrong(found.p >= CONFIDENCE, found.p <= 1 - CONFIDENCE)
    means["no forecast"] = found.predicted.isna().groupby(found.stage).sum()
    return means.T


def _by_campaign(found: pd.DataFrame) -> pd.DataFrame:
    """The interval score (Gneiting and Raftery 2007) is the width, plus 20 times any miss."""
    found = found.dropna()
    width = np.log(found.high / found.low)
    miss = np.abs(np.log(found.life / found.life.clip(found.low, found.high)))
    measures = {
        "MAPE": 100 * (found.predicted / found.life - 1).abs(),
        "expected error": 100 * found.expected,
        "interval score": width + 20 * miss,
        "coverage": miss == 0,
        "width": width,
    }
    return pd.DataFrame(measures).groupby([found.campaign, found.stage]).mean()


def _table(title: str, frame: pd.DataFrame, number: str = "{:.2f}") -> Table:
    stages = [stage for stage in STAGES if stage in frame]
    rows = [
        [str(name), *(_FORMATS.get(str(name), number).format(x) if x == x else "" for x in row)]
        for name, row in frame[stages].iterrows()
    ]
    return Table(title, ["", *stages], rows)


def _campaigns(words: Sequence[str]) -> Iterator[tuple[str, float, list[Lab]]]:
    given = [float(word.partition("=")[2]) for word in words if word.startswith("eol_fraction=")]
    folders = [Path(word) for word in words if not word.startswith("eol_fraction=")]
    for name, (_, usual) in CAMPAIGNS.items() if not folders else ():
        yield name, (fraction := [usual, *given][-1]), _drawn(batdl.load_data(name), fraction)
    for folder in folders:
        if (folder / "labs.csv").is_file():
            yield from _listed(folder)
            continue
        if not (homes := sorted(each.parent for each in folder.rglob("capacity.csv"))):
            raise BatdlError(f"{folder} holds no capacity.csv. Give a folder of tables.")
        for home in homes:
            yield home.name, (fraction := [0.8, *given][-1]), _drawn(_read(home), fraction)


def _listed(folder: Path) -> Iterator[tuple[str, float, list[Lab]]]:
    """A listed campaign that has no subfolder is a built-in one."""
    table = pd.read_csv(folder / "labs.csv", dtype={"campaign": str, "cell_id": str})
    for key, rows in table.groupby("campaign", sort=False):
        name = str(key)
        cells = _read(folder / name) if (folder / name).is_dir() else batdl.load_data(name)
        named = {cell.cell_id: cell for cell in cells}
        labs: list[Lab] = [
            dict(zip(lab.cell_id.map(named.__getitem__), lab.life, strict=True))
            for _, lab in rows.groupby("lab")
        ]
        yield name, float(rows.eol_fraction.iloc[0]), labs


def _read(folder: Path) -> list[Cell]:
    metadata = folder / "cells.csv"
    return list(
        batdl.read_cells(folder / "capacity.csv", metadata=metadata if metadata.is_file() else None)
    )


def _drawn(cells: Sequence[Cell], fraction: float) -> list[Lab]:
    ended = [(cell, life) for cell in cells if (life := observed_fade(cell, fraction).life)]
    rng, count = np.random.default_rng(0), _LABS if len(ended) > _CELLS else int(len(ended) > 1)
    return [dict(ended[i] for i in rng.permutation(len(ended))[:_CELLS]) for _ in range(count)]
