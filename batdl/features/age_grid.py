"""Whatever a campaign recorded in the early window, on one grid of ages, for a network to read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.features.covariates import Covariates
from batdl.features.selection import pearson
from batdl.features.slopes import smoothed

STEPS = 25
"""A prior: the early window is cut into so many equal parts, and a series is averaged in each."""

_SAMPLES_PER_STEP = 4  # a limit on the work of that average
_LEAST_SHARE_WITH_CURVES = 0.5  # a limit: Q(V) is read if this share of training cells has it
_MAX_SCALED = 3.0  # a limit on a scaled input: asinh of ten standard deviations
_CURVE_SERIES = ("mean of ΔQ(V)", "log variance of ΔQ(V)")
_LEAST_VARIANCE = 1e-8  # a prior: about a cycler's noise in ΔQ(V) / nominal capacity


@dataclass(frozen=True, eq=False)
class Scale:
    """asinh((x - mean) / std) of the columns that varied among the training cells; 0 if unknown.

    Attributes:
        names, columns: The names and the indices of those columns.
    """

    names: Sequence[str]
    columns: np.ndarray
    mean: np.ndarray
    std: np.ndarray

    @classmethod
    def of(cls, names: Sequence[str], values: np.ndarray) -> Scale:
        """Fit to (..., columns) values. The first column is kept even if it never varied."""
        known = np.ma.masked_invalid(values.reshape(-1, len(names)))
        mean, std = known.mean(axis=0).filled(0.0), known.std(axis=0).filled(0.0)
        varies = std > 1e-6 * np.abs(mean) + 1e-12
        kept = np.flatnonzero(varies | (np.arange(len(names)) == 0))
        return cls(
            [names[i] for i in kept.tolist()], kept, mean[kept], np.where(varies, std, 1.0)[kept]
        )

    def most_correlated(
        self, names: Sequence[str], scaled: np.ndarray, target: np.ndarray, most: int
    ) -> Scale:
        """Of the columns with these names, keep the `most` that correlate best with the target."""
        strength = np.abs(pearson(np.column_stack([scaled, target]))[-1, :-1])
        ranked = [i for i in np.argsort(-strength, kind="stable") if self.names[i] in names]
        kept = np.setdiff1d(np.arange(len(self.names)), ranked[most:])
        left = [self.names[i] for i in kept]
        return Scale(left, self.columns[kept], self.mean[kept], self.std[kept])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        scaled = np.arcsinh((values[..., self.columns] - self.mean) / self.std)
        return np.asarray(np.clip(np.nan_to_num(scaled), -_MAX_SCALED, _MAX_SCALED))


@dataclass(frozen=True, eq=False)
class AgeGrid:
    """The inputs that the training cells had, and their scales.

    A cell gives `series`: the change of capacity, of each further channel and of Q(V) since their
    first measurement. It also gives `constants`: each channel's first value, and the conditions.

    Attributes:
        window: The age at which the grid ends.
        curves: Whether Q(V) is read.
    """

    window: float
    covariates: Covariates
    curves: bool
    series: Scale
    constants: Scale

    @classmethod
    def of(cls, cells: Sequence[Cell], window: float) -> AgeGrid:
        """Fit to training cells that are cut and repaired."""
        covariates = Covariates.of(cells)
        have = [CAPACITY_CURVE in cell and len(cell[CAPACITY_CURVE]) > 1 for cell in cells]
        curves = bool(np.mean(have) >= _LEAST_SHARE_WITH_CURVES)
        series, constants = _measure(cells, window, covariates, curves)
        channels = [CAPACITY, *covariates.channels]
        conditions = [
            name if len(columns) == 1 else f"{name} {index + 1}"
            for name, columns in covariates.condition_columns().items()
            for index in range(len(columns))
        ]
        return cls(
            window,
            covariates,
            curves,
            Scale.of([*channels, *_CURVE_SERIES * curves], series),
            Scale.of([*(f"first {name}" for name in channels), *conditions], constants),
        )

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> AgeGrid:
        """The inverse of `dataclasses.asdict`."""
        scales = Scale(**state["series"]), Scale(**state["constants"])
        return cls(state["window"], Covariates(**state["covariates"]), state["curves"], *scales)

    @property
    def ages(self) -> np.ndarray:
        """(STEPS,) the middle of each step."""
        return _middles(self.window, STEPS)

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that are read."""
        return (CAPACITY, *[CAPACITY_CURVE] * self.curves, *self.covariates.channels)

    @property
    def summary_names(self) -> list[str]:
        """The names of the columns of `summary`."""
        kinds = ("change in", "late change in")
        changes = [f"{kind} {name}" for kind in kinds for name in self.series.names]
        return [*changes, *self.constants.names]

    def measure(self, cells: Sequence[Cell]) -> dict[str, np.ndarray]:
        """Scaled `series` (cells, STEPS, series) and `constants` (cells, constants)."""
        series, constants = _measure(cells, self.window, self.covariates, self.curves)
        return {"series": self.series(series), "constants": self.constants(constants)}

    def summary(self, cells: Sequence[Cell]) -> np.ndarray:
        """(cells, columns): each series' change over the window and its second half; constants."""
        series, constants = self.measure(cells).values()
        return np.hstack([series[:, -1], series[:, -1] - series[:, STEPS // 2], constants])

    def with_best_channels(self, cells: Sequence[Cell], log_life: np.ndarray, most: int) -> AgeGrid:
        """Keep the `most` further channels, by correlation with life, in each kind of input."""
        (series, constants), names = self.measure(cells).values(), self.covariates.channels
        firsts = [f"first {name}" for name in names]
        return replace(
            self,
            series=self.series.most_correlated(names, series[:, -1], log_life, most),
            constants=self.constants.most_correlated(firsts, constants, log_life, most),
        )

    def missing(self, cell: Cell) -> list[str]:
        """Warnings that name the inputs which this cell lacks."""
        warnings = [self.covariates.missing(cell)]
        if self.curves and (CAPACITY_CURVE not in cell or len(cell[CAPACITY_CURVE]) < 2):
            warnings.append("it lacks two discharge curves, so a typical change was assumed")
        return [warning for warning in warnings if warning]


def _measure(
    cells: Sequence[Cell], window: float, covariates: Covariates, curves: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The series and the constants before scaling, NaN where they are not known."""
    series, constants = [], []
    for cell in cells:
        found = [_on_grid(cell, name, window) for name in (CAPACITY, *covariates.channels)]
        first, change = [each[0][0] for each in found], [each[1][:, 0] for each in found]
        if curves:
            delta_q = _on_grid(cell, CAPACITY_CURVE, window)[1]
            change += [delta_q.mean(axis=1), np.log10(delta_q.var(axis=1) + _LEAST_VARIANCE)]
        conditions = covariates.encode_conditions(cell) if covariates.conditions else np.empty(0)
        series.append(np.transpose(change))
        constants.append([*first, *conditions])
    return np.array(series), np.array(constants)


def _on_grid(cell: Cell, name: str, window: float) -> tuple[np.ndarray, np.ndarray]:
    """A channel's first row, (columns,), and its change since then, (STEPS, columns).

    Rows are interpolated linearly. After the last, the channel is extrapolated at its mean rate,
    for at most as long as it was measured. Otherwise an early last check-up would look like a
    slow fade.
    """
    usable = name in cell and (name == CAPACITY_CURVE or cell[name].values.ndim == 1)
    channel = smoothed(cell[name], cell.age_unit) if usable else Channel(np.empty(0), np.empty(0))
    if not len(channel):
        return np.full(1, np.nan), np.full((STEPS, 1), np.nan)
    unit = cell.nominal_Ah if name in (CAPACITY, CAPACITY_CURVE) else 1.0
    rows = channel.values.reshape(len(channel), -1) / unit
    if len(rows) == 1:
        return rows[0], np.full((STEPS, rows.shape[1]), np.nan)
    ages, (start, end) = _middles(window, STEPS * _SAMPLES_PER_STEP), channel.cycle[[0, -1]]
    beyond = np.clip((ages - end) / (end - start), 0, 1)[:, None]
    change = Channel(channel.cycle, rows - rows[0]).at(ages) * (1 + beyond)
    return rows[0], change.reshape(STEPS, _SAMPLES_PER_STEP, -1).mean(axis=1)


def _middles(window: float, parts: int) -> np.ndarray:
    return (np.arange(parts) + 0.5) * window / parts
