"""What a finished run folder says of each of its held-out sets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from omegaconf import OmegaConf

from batdl.errors import BatdlError
from batdl.evaluation.bootstrap import Estimate, Lives, estimate
from batdl.run.folder import Run
from batdl.serial import flatten

TERMS = ("data", "split", "early_cycles", "eol_fraction", "eol_reference", "ignore")
"""The config keys that say what a model was asked to do."""


@dataclass(frozen=True, eq=False)
class Score:
    """One run's forecasts for one set.

    Attributes:
        terms: The values of `TERMS`, under dotted keys.
        protocols: By cell. Empty if the run did not record them.
        folds: By repeat and cell, the fold that had the cell in this set, or -1.
    """

    run: Run
    facts: Mapping[str, Any]
    set: str
    terms: Mapping[str, str]
    age_unit: str
    lives: Lives
    protocols: Mapping[str, str]
    folds: Mapping[tuple[int, str], int]

    def estimate(self, metric: str = "life_mape") -> Estimate:
        return estimate(self.lives, self.protocols, metric)


def scores_of(run: Run) -> dict[str, Score]:
    """By name, the held-out sets that have a finished cell; without test cells, the last set."""
    facts, metrics = run.facts, run.metrics
    rows = _read(run, "predictions.csv", "cycle_life", "predicted_life")
    drawn = _read(run, "folds.csv", "protocol") if (run.folder / "folds.csv").is_file() else rows
    protocols = dict(zip(drawn.cell_id, drawn.protocol, strict=True)) if "protocol" in drawn else {}
    config: Any = OmegaConf.to_container(run.setup.config)
    terms = {group: facts["choices"][group] for group in ("data", "split")}
    terms |= {key: str(value) for key, value in flatten({k: config[k] for k in TERMS}).items()}
    unit = str(rows.age_unit.iloc[0]) if "age_unit" in rows and len(rows) else "cycles"

    scores = {}
    for name in [name for name in metrics if name not in ("train", "val")] or list(metrics)[-1:]:
        own = rows[(rows["set"] == name) & rows.cycle_life.notna()]
        if len(own):
            columns = ("cell_id", "repeat", "cycle_life", "predicted_life")
            lives = Lives(*(own[column].to_numpy() for column in columns))
            scores[name] = Score(
                run, facts, name, terms, unit, lives, protocols, _folds(drawn, name)
            )
    return scores


def _folds(drawn: pd.DataFrame, name: str) -> dict[tuple[int, str], int]:
    folds: dict[tuple[int, str], int] = {}
    for repeat, cell, own, fold in drawn[["repeat", "cell_id", "set", "fold"]].to_numpy():
        if own.partition("@")[0] == name.partition("@")[0]:
            folds[repeat, cell] = fold
        folds.setdefault((repeat, cell), -1)
    return folds


def _read(run: Run, name: str, *columns: str) -> pd.DataFrame:
    types = {"repeat": int, "fold": int, "cycle_life": float, "predicted_life": float}
    try:
        texts = dict.fromkeys(("cell_id", "set", "protocol"), str)
        table = pd.read_csv(run.folder / name, dtype=types, converters=texts)
        if missing := {"cell_id", "set", "repeat", "fold", *columns} - set(table):
            raise ValueError(f"it has no column {min(missing)}")
    except (OSError, ValueError) as error:
        raise BatdlError(
            f"{run.folder / name} is missing or damaged ({error}). Restore it, or delete "
            f"metrics.json there and run `batdl train resume={run.folder}`."
        ) from error
    return table
