"""The report: one HTML file with everything inside it, which works offline."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

from batdl.atomic import write_text
from batdl.errors import BatdlError
from batdl.plots import Bars, Lines, Plot, Scatter, Table
from batdl.report.attention import Alert
from batdl.report.cells import CellTable

_SCRIPTS = ("common.js", "plots.js", "cell.js", "table.js", "groups.js", "main.js")
_HALF_PAGE = 70  # a limit, in characters


@dataclass(frozen=True)
class Page:
    """What a report says, in the order shown. Whatever is empty is left out.

    Attributes:
        headlines: A few figures, by what they measure.
    """

    title: str
    summary: str
    simulated: bool
    headlines: Mapping[str, str] = field(default_factory=dict)
    alerts: Sequence[Alert] = ()
    cells: CellTable | None = None
    sections: Mapping[str, Sequence[Plot]] = field(default_factory=dict)
    notes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    provenance: Mapping[str, str] = field(default_factory=dict)

    def plots(self) -> list[Plot]:
        """Those of the sections' items that are not tables."""
        items = [item for items in self.sections.values() for item in items]
        return [getattr(item, "source", item) for item in items if not isinstance(item, Table)]


def write_page(page: Page, path: Path) -> None:
    """Users' text reaches the page escaped or as JSON, and only these scripts may run in it."""
    environment = Environment(
        loader=PackageLoader("batdl.report", "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["wordy_columns"] = _wordy_columns
    environment.tests["table"] = lambda item: isinstance(item, Table)
    environment.tests["wide"] = _is_wide
    data = {
        "cells": page.cells and page.cells.data(),
        "alerts": [{"title": alert.title, "rows": alert.rows} for alert in page.alerts],
        "plots": [_plot_data(plot) for plot in page.plots()],
        "simulated": page.simulated,
    }
    folder = files("batdl.report") / "templates"
    scripts = {
        "plotly": _plotly(),
        "report": "\n".join((folder / name).read_text(encoding="utf-8") for name in _SCRIPTS),
    }
    digests = [hashlib.sha256(script.encode()).digest() for script in scripts.values()]
    text = environment.get_template("page.html").render(
        page=page,
        data=json.dumps(_plain(data), ensure_ascii=False, separators=(",", ":")).replace(
            "<", "\\u003c"
        ),
        scripts=scripts,
        hashes=[base64.b64encode(digest).decode() for digest in digests],
    )
    write_text(path, text.encode(errors="replace").decode())  # a file's name may not be Unicode


def _plotly() -> str:
    """plotly.js, from its Python package, which would be slow to import."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise BatdlError("The report needs the package plotly. Run: pip install plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _plot_data(plot: Plot) -> dict[str, Any]:
    """Names go in lists, since a script would reorder an object's keys that look like numbers."""
    data = {"kind": type(plot).__name__, **asdict(plot)}
    if isinstance(plot, Lines | Scatter):
        data["series"] = list(data["series"].items())
    elif isinstance(plot, Bars):
        data["values"] = list(plot.values.items())
    return data


def _plain(value: Any) -> Any:
    """What JSON can hold: six digits of each number, and null for one that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value


def _is_wide(item: Plot) -> bool:
    """Whether it is a table that needs more than half the page."""
    if not isinstance(item, Table):
        return False
    columns = zip(item.columns, *item.rows, strict=False)
    return sum(max(map(len, column)) + 3 for column in columns) > _HALF_PAGE


def _wordy_columns(table: Table) -> set[int]:
    """The columns that hold sentences, which wrap and align left."""
    return {index for row in table.rows for index, text in enumerate(row) if len(text) > 28}
