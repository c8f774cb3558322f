"""Plots and tables as plain data: a model describes them, and the report draws them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Lines:
    """Named (x, y) series on one pair of axes."""

    title: str
    x_label: str
    y_label: str
    series: Mapping[str, tuple[np.ndarray, np.ndarray]]
    caption: str = ""


@dataclass(frozen=True)
class Points:
    """One series of a `Scatter`.

    Attributes:
        cells: The cell that each point stands for, if any.
        low, high: An interval of y at each point.
    """

    x: np.ndarray
    y: np.ndarray
    cells: Sequence[str] = ()
    low: np.ndarray | None = None
    high: np.ndarray | None = None


@dataclass(frozen=True)
class Scatter:
    """Named series of points. With `parity`, the line y = x is drawn, and 10% around it."""

    title: str
    x_label: str
    y_label: str
    series: Mapping[str, Points]
    caption: str = ""
    parity: bool = False


@dataclass(frozen=True)
class Histogram:
    """How often values fall in each range."""

    title: str
    x_label: str
    y_label: str
    values: np.ndarray
    caption: str = ""


@dataclass(frozen=True)
class Bars:
    """One horizontal bar per name."""

    title: str
    x_label: str
    values: Mapping[str, float]
    caption: str = ""


@dataclass(frozen=True)
class Heatmap:
    """A (rows, columns) matrix on a colour scale centred at zero."""

    title: str
    rows: Sequence[str]
    columns: Sequence[str]
    values: np.ndarray
    caption: str = ""


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


Plot = Lines | Scatter | Histogram | Bars | Heatmap | Table
Exhibit = Plot  # its former name
