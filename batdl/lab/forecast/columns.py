"""The columns of a campaign's `predictions.csv`, `all_cells.csv` and `groups.csv`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from batdl.decisions.advice import WARNED, Spec
from batdl.decisions.grouping import joined
from batdl.decisions.groups import Group
from batdl.evaluation.metrics import Truth
from batdl.evaluation.results import Record
from batdl.report.cells import Entry, Grouping
from batdl.report.csv_files import prediction_columns

_UNUSUAL = "check its record and metadata, and if they are right, keep it running"


def running_records(entries: Sequence[Entry]) -> list[Record]:
    return [
        Record("predict", 0, 0, entry.forecast, Truth(entry.fade))
        for entry in entries
        if entry.forecast and entry.status == "running"
    ]


def running_columns(entries: Sequence[Entry], spec: Spec | None) -> dict[str, list[Any]]:
    """Those of `batdl predict`, then the verdicts, and how each forecast moved."""
    columns = prediction_columns(running_records(entries))
    running = [entry for entry in entries if entry.status == "running"]
    if spec:
        verdicts = [entry.verdict for entry in running if entry.verdict]
        columns["p_meets_spec"] = [verdict.p_meets_spec for verdict in verdicts]
        columns["advice"] = [str(verdict.advice) for verdict in verdicts]
    if any(entry.earlier for entry in running):
        last = [entry.earlier[-1] if entry.earlier else None for entry in running]
        columns["previous_age"] = [run and run.age for run in last]
        columns["previous_life"] = [run and run.life for run in last]
        pairs = zip(last, columns["predicted_life"], strict=True)
        columns["life_change"] = [run and life - run.life for run, life in pairs]
    columns["protocol"] = [entry.cell.protocol for entry in running]
    return columns | ({"advice_reason": list(map(_reason, running))} if spec else {})


def cell_columns(
    entries: Sequence[Entry], left_out: Mapping[str, str], spec: Spec | None
) -> dict[str, list[Any]]:
    """A row for every cell. The life is the observed one, or else the forecast."""
    rows: list[dict[str, Any]] = [
        {
            "cell_id": entry.cell.cell_id,
            "status": entry.status,
            "age": entry.fade.last_cycle,
            "life": entry.life,
            "reason": _reason(entry),
            "life_low": entry.forecast and entry.forecast.life_low,
            "life_high": entry.forecast and entry.forecast.life_high,
            **({"advice": entry.verdict and str(entry.verdict.advice)} if spec else {}),
            "protocol": entry.cell.protocol,
        }
        for entry in entries
    ]
    rows += [{"cell_id": n, "status": "left out", "reason": why} for n, why in left_out.items()]
    columns = {name: [row.get(name) for row in rows] for name in rows[0]}
    return columns | {"age_unit": [entries[0].cell.age_unit] * len(rows)}


def _reason(entry: Entry) -> str:
    """Why a cell has its status or gets no advice to stop, where its record does not show it."""
    withheld = entry.verdict.withheld if entry.verdict else ""
    said = entry.cell.status if entry.status != "running" else ""
    reasons = [
        f"its status is {said}" * (said in ("failed", "stopped")),
        entry.warning,
        _UNUSUAL * bool(entry.verdict and entry.warning and not entry.doubts),
        withheld * (withheld != WARNED),
    ]
    return "; ".join(filter(None, reasons))


def group_columns(grouping: Grouping, by: Sequence[str], age_unit: str) -> dict[str, list[Any]]:
    groups = grouping.groups
    columns = {each.name: [getattr(group, each.name) for group in groups] for each in fields(Group)}
    if groups[0].p_median_meets_spec is None:
        del columns["p_median_meets_spec"]
    return columns | {
        "group_by": [joined(by)] * len(groups),
        "age_unit": [age_unit] * len(groups),
    }
