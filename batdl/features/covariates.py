"""What a campaign recorded beside capacity: test conditions, and further per-cycle channels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from batdl import cell as names
from batdl.cell import Cell, Channel
from batdl.errors import BatdlError
from batdl.features.slopes import levels_and_slopes
from batdl.io.cyclers.limits import CONDITIONS

_NOT_COVARIATES = (
    names.CAPACITY,
    names.CAPACITY_CURVE,
    names.TEMPERATURE_CURVE,
    names.PROFILE_TIME,
    names.PROFILE_CURRENT,
    names.PROFILE_VOLTAGE,
    names.PROFILE_TEMPERATURE,
)
_LEAST_SHARE = 0.25  # a limit: of the training cells must have an input, for it to be read
_MARGIN = 3.0  # a prior: standard deviations beyond the training range, where an effect stops

LOG_RATIO = 3.0
"""A prior: positive values that span this ratio act on life as a power, so their log is read."""

MOST_LEVELS = 24
"""A limit: on the values of a condition that is text."""


def other_channels(cell: Cell) -> tuple[str, ...]:
    """The names of a cell's channels other than capacity, curves and charging profiles."""
    return tuple(name for name in cell.channels if name not in _NOT_COVARIATES)


def require_few_conditions(cells: Sequence[Cell]) -> None:
    """Hold cells from Python, or from many files, to the limit of one table."""
    count = len({name for cell in cells for name in cell.conditions})
    if count > CONDITIONS:
        raise BatdlError(
            f"The cells have {count:,} conditions, and the limit is {CONDITIONS}. Keep those that "
            "describe the test."
        )


@dataclass(frozen=True, eq=False)
class Covariates:
    """The conditions and channels that tell the training cells apart.

    Attributes:
        conditions: For each name, how it becomes columns whose variances sum to one.
    """

    conditions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    channels: Sequence[str] = ()

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> Covariates:
        require_few_conditions(cells)
        fewest = max(_LEAST_SHARE * len(cells), 2)
        conditions = {}
        for name in sorted({name for cell in cells for name in cell.conditions}):
            values = [cell.conditions[name] for cell in cells if name in cell.conditions]
            if len(values) >= fewest and (coding := _coding(values)):
                conditions[name] = coding
        counts = Counter(
            name for cell in cells for name in other_channels(cell) if cell[name].values.ndim == 1
        )
        return cls(conditions, sorted(name for name in counts if counts[name] >= fewest))

    def condition_columns(self) -> dict[str, np.ndarray]:
        """Each condition's columns in the feature `conditions`."""
        widths = [len(each["mean"]) for each in self.conditions.values()]
        parts = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1]) if widths else []
        return dict(zip(self.conditions, parts, strict=True))

    def encode_conditions(self, cell: Cell) -> np.ndarray:
        """(columns,) standardised, with a mean squared length of one. What is unknown is zero."""
        parts = [_encode(cell.conditions.get(name), how) for name, how in self.conditions.items()]
        return np.asarray(np.concatenate(parts) / np.sqrt(len(parts)))

    def measure(
        self, cell: Cell, series: Mapping[str, Channel], ages: np.ndarray
    ) -> dict[str, np.ndarray]:
        """(ages, columns) features of a cell's conditions, and of its smoothed `series`."""
        features = {}
        if self.conditions:
            features["conditions"] = np.tile(self.encode_conditions(cell), (len(ages), 1))
        if self.channels:
            trends = [levels_and_slopes(series.get(name), ages) for name in self.channels]
            for name, part in CHANNEL_FEATURES.items():
                features[name] = np.hstack([each[part][:, :1] for each in trends])
        return features

    def missing(self, cell: Cell) -> str:
        """A warning that names the inputs that this cell lacks, or ""."""
        lacks = [name for name in self.conditions if name not in cell.conditions]
        if names.CAPACITY in cell:
            lacks += [name for name in self.channels if name not in cell]
        if not lacks:
            return ""
        rest = f" and {len(lacks) - 4} more" if len(lacks) > 4 else ""
        return f"it lacks {', '.join(lacks[:4])}{rest}, so typical values were assumed"


CHANNEL_FEATURES = {
    "channel_level": "first",
    "channel_rate": "whole",
    "channel_late_rate": "second_half",
}
"""Each has a column for each channel: this one of its `levels_and_slopes`."""


def _coding(values: Sequence[float | str]) -> dict[str, Any] | None:
    """None for a condition that never varies, or for text that no two cells share."""
    if any(isinstance(value, str) for value in values):
        counts = Counter(map(as_text, values))
        levels = sorted(name for name, n in counts.most_common(MOST_LEVELS) if n > 1)
        share = np.array([counts[level] / len(values) for level in levels])
        if len(counts) < 2 or share.sum() < 0.5:
            return None
        return {"levels": levels, "mean": share, "scale": np.sqrt(np.sum(share * (1 - share)))}
    numbers = np.array(values, dtype=float)
    if np.ptp(numbers) <= 1e-9 * np.abs(numbers).max():
        return None
    log = bool(numbers.min() > 0 and numbers.max() > LOG_RATIO * numbers.min())
    numbers = np.log(numbers) if log else numbers
    span = np.array([numbers.min(), numbers.max()]) + _MARGIN * numbers.std() * np.array([-1, 1])
    return {"log": log, "span": span, "mean": numbers.mean(keepdims=True), "scale": numbers.std()}


def as_text(value: float | str) -> str:
    """A condition's value, as a level or for a message."""
    return value if isinstance(value, str) else f"{value:g}"


def _encode(value: float | str | None, how: Mapping[str, Any]) -> np.ndarray:
    raw = how["mean"]
    if "levels" in how:
        if value is not None and as_text(value) in how["levels"]:
            raw = np.array([as_text(value) == level for level in how["levels"]])
    elif isinstance(value, float):
        raw = np.clip(np.log(max(value, 1e-300)) if how["log"] else value, *how["span"])
    return np.asarray((raw - how["mean"]) / how["scale"])
