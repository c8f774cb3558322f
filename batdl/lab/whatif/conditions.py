"""What a model expects of tests that have not begun, from their conditions alone."""

from __future__ import annotations

import difflib
import logging
import math
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

from batdl.cell import Cell
from batdl.console import print_table
from batdl.decisions.grouping import shown
from batdl.errors import BatdlError
from batdl.evaluation.metrics import Truth
from batdl.evaluation.results import Record
from batdl.forecast import Forecast
from batdl.lab.predict import fade_of
from batdl.models.base import Model
from batdl.report.attention import counted, forecast_alerts
from batdl.report.cells import CellTable, Entry
from batdl.report.csv_files import prediction_columns, write_columns, write_curves
from batdl.report.page import Page, write_page
from batdl.report.tables import end_of_life, filled_table, format_interval, format_life

log = logging.getLogger(__name__)

_MOST_TESTS = 2000  # a limit on time
_MOST_HEADLINES = 5  # a limit, for the top of the report


def planned_cells(
    model: Model, conditions: Mapping[str, Sequence[float | str]], nominal_Ah: float
) -> list[Cell]:
    """A cell with no measurement for each combination of the values, the first values first."""
    known = learned_conditions(model)
    values = {name: _checked(name, given, known) for name, given in conditions.items()}
    if (count := math.prod(map(len, values.values()))) > _MOST_TESTS:
        raise BatdlError(f"These values make {count:,} tests. Ask for at most {_MOST_TESTS:,}.")
    varied = [name for name in values if len(values[name]) > 1] or list(values)
    plans = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    return [
        Cell(
            ", ".join(f"{name}={shown(plan[name])}" for name in varied),
            nominal_Ah,
            {},
            conditions=plan,
            age_unit=model.domain.age_unit,
        )
        for plan in plans
    ]


def learned_conditions(model: Model) -> dict[str, Sequence[float | str]]:
    """The conditions that a model reads, each with its training range or its levels."""
    spans = model.domain.conditions
    if known := {name: spans[name] for name in model.inputs_read[1] if name in spans}:
        return known
    raise BatdlError(
        "This model reads no test condition. Train model=ensemble, or run `batdl forecast`, on "
        "cells whose --metadata has conditions that vary. For a charging profile, give --profile."
    )


def describe(known: Mapping[str, Sequence[float | str]]) -> str:
    """Conditions and their training values, in words."""
    return "; ".join(
        f"{name} ({(', ' if isinstance(span[0], str) else ' to ').join(map(shown, span))})"
        for name, span in known.items()
    )


def _checked(
    name: str, given: Sequence[float | str], known: Mapping[str, Sequence[float | str]]
) -> list[float | str]:
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        raise BatdlError(
            f"The model has not learned what {name} does to life."
            + "".join(f" Did you mean {each}?" for each in close)
            + f" These varied among its training cells: {describe(known)}."
        )
    values: list[float | str] = []
    for value in given:
        if isinstance(known[name][0], str):
            if shown(value) not in known[name]:
                raise BatdlError(
                    f"No training cell had {name}={value}, so the model can say nothing of it. "
                    f"Choose from: {describe({name: known[name]})}."
                )
            values.append(shown(value))
            continue
        try:
            values.append(number := float(value))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise BatdlError(
                f"{name} must be a number with no unit, not {value!r}. The training cells had: "
                f"{describe({name: known[name]})}."
            )
    return list(dict.fromkeys(values))


def write_comparison(
    model: Model, cells: Sequence[Cell], forecasts: Sequence[Forecast], out: Path
) -> None:
    """Write the files that `batdl predict` does, and print each test beside the first."""
    unit, simulated = model.domain.age_unit, model.domain.simulated
    entries = [Entry(c, fade_of(model, c), f) for c, f in zip(cells, forecasts, strict=True)]
    records = [Record("whatif", 0, 0, e.forecast, Truth(e.fade)) for e in entries if e.forecast]
    ratios = [forecast.life / forecasts[0].life for forecast in forecasts]
    columns = prediction_columns(records) | {"life_ratio": ratios}
    plans = {name: [cell.conditions[name] for cell in cells] for name in cells[0].conditions}
    write_columns(columns | plans | columns, out / "predictions.csv", simulated)
    write_curves(records, out / "curves.csv", simulated)

    changes = ["", *(f"{ratio - 1:+.0%}" for ratio in ratios[1:])]
    lives = [format_life(forecast.life, unit) for forecast in forecasts]
    caveat = (
        "The forecasts rest on the conditions alone. The model cannot tell apart conditions that "
        "changed together in training."
    )
    page = Page(
        title=f"What if: {counted(len(cells), 'planned test')}",
        summary=f"Lives are in {unit}, and end of life is at {end_of_life(model)}. {caveat}",
        simulated=simulated,
        headlines={
            cell.cell_id: f"{life} {unit}" + f" ({change})" * bool(change)
            for cell, life, change in zip(cells[:_MOST_HEADLINES], lives, changes, strict=False)
        },
        alerts=forecast_alerts(entries),
        cells=CellTable(entries, model.eol_fraction),
        provenance={"Conditions in training": describe(learned_conditions(model))},
    )
    write_page(page, out / "report.html")
    shown_columns = {
        "test": [cell.cell_id for cell in cells],
        "predicted life": lives,
        "90% interval": [format_interval(f.life_low, f.life_high, unit) for f in forecasts],
        "against the first": changes,
        "warning": [forecast.out_of_domain or "" for forecast in forecasts],
    }
    print_table(filled_table(f"Each planned test, in {unit}", shown_columns, caveat))
    if simulated:
        log.warning("The model was trained on simulated cells.")
    log.info("Report: %s", out / "report.html")
