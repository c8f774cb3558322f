"""The forecasts of a whole run, over its repeats and folds, beside what was observed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from batdl.evaluation.metrics import Metrics, Truth, average, score
from batdl.forecast import Forecast
from batdl.models.base import Model


@dataclass(frozen=True, eq=False)
class Record:
    """One forecast for one cell, made while the cell was in the set `set`."""

    set: str
    repeat: int
    fold: int
    forecast: Forecast
    truth: Truth


def summarise(records: Sequence[Record], model: Model | None = None) -> dict[str, Metrics]:
    """Metrics for each set: folds are pooled, and repeats are averaged."""
    groups: dict[str, dict[int, list[Record]]] = {}
    for record in records:
        groups.setdefault(record.set, {}).setdefault(record.repeat, []).append(record)
    return {
        name: average([_metrics(group, model) for group in repeats.values()])
        for name, repeats in groups.items()
    }


def held_out(records: Sequence[Record]) -> list[Record]:
    """The records furthest from training that there are: test sets, else `val`, else `train`."""
    furthest = max(_distance(record) for record in records)
    return [record for record in records if _distance(record) == furthest]


def one_per_cell(records: Sequence[Record]) -> list[Record]:
    """For each cell, repeat and age, the record furthest from training."""
    best: dict[tuple[int, str, str], Record] = {}
    for record in records:
        key = record.repeat, record.forecast.cell_id, record.set.partition("@")[2]
        if key not in best or _distance(record) > _distance(best[key]):
            best[key] = record
    return list(best.values())


def _distance(record: Record) -> int:
    return {"train": 0, "val": 1}.get(record.set.partition("@")[0], 2)


def _metrics(records: Sequence[Record], model: Model | None) -> Metrics:
    metrics = score([r.forecast for r in records], [r.truth for r in records])
    finished = [record for record in records if record.truth.fade.life is not None]
    if model is not None and finished:
        metrics |= model.own_metrics(
            [r.forecast for r in finished], [r.truth.fade for r in finished]
        )
    return metrics
