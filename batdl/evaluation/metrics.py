"""Scoring forecasts against what the cells went on to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.forecast import Forecast, first_crossing
from batdl.preprocess.labels import Fade, capacity_levels, observed_fade
from batdl.preprocess.reference import with_reference
from batdl.preprocess.window import early_window

if TYPE_CHECKING:
    import torch

    from batdl.models.base import Model

Metrics = dict[str, float]


@dataclass(frozen=True, eq=False)
class Truth:
    """A cell's observed fade and, where it has them, its ten capacity levels and their cycles.

    Attributes:
        seen: The age up to which the model was shown the capacity.
    """

    fade: Fade
    levels_Ah: np.ndarray | None = None
    points: np.ndarray | None = None
    seen: float = -np.inf

    @classmethod
    def of(cls, cell: Cell, early_cycles: int, eol_fraction: float) -> Truth:
        fade = observed_fade(cell, eol_fraction)
        window = early_window(cell, early_cycles, (CAPACITY,))
        if fade.life is None or fade.life <= early_cycles or CAPACITY not in window:
            return cls(fade, seen=early_cycles)
        levels = capacity_levels(window, early_cycles, eol_fraction)
        return cls(fade, levels, fade.points(levels, early_cycles), early_cycles)

    @classmethod
    def for_model(cls, model: Model, cell: Cell) -> Truth:
        """By this model's window and its definition of end of life."""
        cell = with_reference(cell, model.eol_reference, model.initial_cycle)
        truth = cls.of(cell, model.early_cycles, model.eol_fraction)
        return truth if model.early_life else replace(truth, seen=-np.inf)

    def seen_until(self, age: float | None) -> Truth:
        """The truth for a cell that was cut at this age. Han's points count from the window."""
        if age is None or age == self.seen:
            return self
        return Truth(self.fade, seen=age)


def score(forecasts: Sequence[Forecast], truths: Sequence[Truth]) -> Metrics:
    """Every metric that these forecasts allow. Censored cells are not scored."""
    pairs = [(f, t) for f, t in zip(forecasts, truths, strict=True) if t.fade.life is not None]
    metrics: Metrics = {"n_cells": len({forecast.cell_id for forecast, _ in pairs})}
    if not pairs:
        return metrics
    metrics |= _errors("life_", [f.life for f, _ in pairs], [t.fade.life for _, t in pairs])
    if pointed := [(_points(f, t), t.points) for f, t in pairs if t.points is not None]:
        metrics |= _errors("points_", *zip(*pointed, strict=True))
    soh = [soh_errors(forecast, truth.fade) for forecast, truth in pairs]
    unseen = [
        errors[truth.fade.in_life()[0] > truth.seen]
        for errors, (_, truth) in zip(soh, pairs, strict=True)
    ]
    for prefix, each_cell in (("forecast_soh", unseen), ("soh", soh)):
        if each_cell := [errors for errors in each_cell if errors.size]:
            metrics[f"{prefix}_rmse"] = _mean([np.sqrt(np.mean(e**2)) for e in each_cell])
            metrics[f"{prefix}_mae"] = _mean([np.mean(np.abs(e)) for e in each_cell])
    if all(f.life_low is not None and f.life_high is not None for f, _ in pairs):
        low, life, high, observed = np.array(
            [(f.life_low, f.life, f.life_high, t.fade.life) for f, t in pairs], dtype=float
        ).T
        metrics["coverage"] = _mean((low <= observed) & (observed <= high))
        metrics["interval_width"] = float(np.median((high - low) / life))
    return metrics


def soh_errors(forecast: Forecast, fade: Fade) -> np.ndarray:
    """Forecast less observed capacity up to end of life, in percentage points of nominal.

    From the predicted end of life on, a forecast counts as staying there: models differ in how
    far they draw a curve beyond it, and that should not decide their score.
    """
    cycle, observed = fade.in_life()
    predicted = forecast.capacity_at(np.minimum(cycle, forecast.life))
    return 100 * (predicted - observed) / forecast.nominal_Ah


def average(repeats: Sequence[Metrics]) -> Metrics:
    """Each metric's mean over the repeats and, if there are several, its `_std`."""
    result: Metrics = {}
    for name in dict.fromkeys(name for metrics in repeats for name in metrics):
        values = [metrics[name] for metrics in repeats if name in metrics]
        result[name] = values[0] if len(set(values)) == 1 else float(np.mean(values))
        if len(values) > 1:
            result[f"{name}_std"] = float(np.std(values, ddof=1))
    return result


def _points(forecast: Forecast, truth: Truth) -> np.ndarray:
    if forecast.points is not None:
        return forecast.points
    assert truth.levels_Ah is not None
    crossings = first_crossing(forecast.cycle, forecast.capacity_Ah, truth.levels_Ah)
    return np.append(np.fmin(crossings[:-1], forecast.life), forecast.life)


def _tensor(values: object) -> torch.Tensor:
    import torch  # here and below, since a forecast alone needs no PyTorch

    return torch.as_tensor(np.ravel(np.array(values, dtype=float)))


def _errors(prefix: str, predicted: object, observed: object) -> Metrics:
    import torch
    import torchmetrics

    collection = torchmetrics.MetricCollection(
        {
            "rmse": torchmetrics.MeanSquaredError(squared=False),
            "mae": torchmetrics.MeanAbsoluteError(),
            "mape": torchmetrics.MeanAbsolutePercentageError(),
        },
        compute_groups=False,
    ).set_dtype(torch.float64)
    collection.update(_tensor(predicted), _tensor(observed))
    values = collection.compute()
    units = {"rmse": 1, "mae": 1, "mape": 100}
    return {prefix + name: unit * float(values[name]) for name, unit in units.items()}


def _mean(values: object) -> float:
    import torch
    from torchmetrics import MeanMetric

    mean = MeanMetric().set_dtype(torch.float64)
    mean.update(_tensor(values))
    return float(mean.compute())
