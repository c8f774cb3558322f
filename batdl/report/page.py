"""The report: one HTML file with everything inside it."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader

from batdl.atomic import write_text
from batdl.plots import Table
from batdl.report.plots import Plot


@dataclass(frozen=True)
class Page:
    """What a report says. Empty sections and empty lists of notes are left out."""

    title: str
    summary: str
    simulated: bool
    sections: Mapping[str, Sequence[Plot | Table]]
    notes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    provenance: Mapping[str, str] = field(default_factory=dict)

    def plots(self) -> list[Plot]:
        return [
            item for items in self.sections.values() for item in items if isinstance(item, Plot)
        ]


def write_page(page: Page, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("batdl.report", "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["wordy_columns"] = _wordy_columns
    write_text(path, environment.get_template("page.html").render(page=page))


def _wordy_columns(table: Table) -> set[int]:
    """The columns that hold sentences, which wrap and align left."""
    return {index for row in table.rows for index, text in enumerate(row) if len(text) > 28}
