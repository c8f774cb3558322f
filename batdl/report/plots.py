"""A plot with its picture, for callers that have yet to move to `pictures.picture`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from batdl.plots import Table
from batdl.report.pictures import picture


@dataclass(frozen=True)
class Plot:
    title: str
    png: bytes
    caption: str
    source: Any


def draw(plot: Any) -> Any:
    return plot if isinstance(plot, Table) else Plot(plot.title, picture(plot), plot.caption, plot)
