"""The columns of a campaign's `predictions.csv` and `groups.csv`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from batdl.decisions.advice import Spec
from batdl.decisions.grouping import joined
from batdl.decisions.groups import Group
from batdl.evaluation.metrics import Truth
from batdl.evaluation.results import Record
from batdl.report.cells import Entry, Grouping
from batdl.report.csv_files import prediction_columns


def running_records(entries: Sequence[Entry]) -> list[Record]:
    return [Record("predict", 0, 0, e.forecast, Truth(e.fade)) for e in entries if e.forecast]


def running_columns(entries: Sequence[Entry], spec: Spec | None) -> dict[str, list[Any]]:
    """Those of `batdl predict`, then the verdicts, and how each forecast moved."""
    columns = prediction_columns(running_records(entries))
    running = [entry for entry in entries if entry.forecast]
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
    return columns | {"protocol": [entry.cell.protocol for entry in running]}


def group_columns(grouping: Grouping, by: Sequence[str], age_unit: str) -> dict[str, list[Any]]:
    groups = grouping.groups
    columns = {each.name: [getattr(group, each.name) for group in groups] for each in fields(Group)}
    if groups[0].p_median_meets_spec is None:
        del columns["p_median_meets_spec"]
    return columns | {
        "group_by": [joined(by)] * len(groups),
        "age_unit": [age_unit] * len(groups),
    }
