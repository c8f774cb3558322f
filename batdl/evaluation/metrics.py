"""Scoring forecasts against what the cells went on to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torchmetrics import (
    MeanAbsoluteError,
    MeanAbsolutePercentageError,
    MeanMetric,
    MeanSquaredError,
    MetricCollection,
)

from batdl.cell import CAPACITY, Cell
from batdl.forecast import Forecast, first_crossing
from batdl.preprocess.labels import Fade, capacity_levels, observed_fade
from batdl.preprocess.window import early_window

Metrics = dict[str, float]


@dataclass(frozen=True, eq=False)
class Truth:
    """A cell's observed fade and, where it has them, its ten capacity levels and their cycles."""

    fade: Fade
    levels_Ah: np.ndarray | None = None
    points: np.ndarray | None = None

    @classmethod
    def of(cls, cell: Cell, early_cycles: int, eol_fraction: float) -> Truth:
        fade = observed_fade(cell, eol_fraction)
        window = early_window(cell, early_cycles, (CAPACITY,))
        if fade.life is None or fade.life <= early_cycles or CAPACITY not in window:
            return cls(fade)
        levels = capacity_levels(window, early_cycles, eol_fraction)
        return cls(fade, levels, fade.points(levels, early_cycles))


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
    metrics["soh_rmse"] = _mean([np.sqrt(np.mean(errors**2)) for errors in soh])
    metrics["soh_mae"] = _mean([np.mean(np.abs(errors)) for errors in soh])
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
    return torch.as_tensor(np.ravel(np.array(values, dtype=float)))


def _errors(prefix: str, predicted: object, observed: object) -> Metrics:
    collection = MetricCollection(
        {
            "rmse": MeanSquaredError(squared=False),
            "mae": MeanAbsoluteError(),
            "mape": MeanAbsolutePercentageError(),
        },
        compute_groups=False,
    ).set_dtype(torch.float64)
    collection.update(_tensor(predicted), _tensor(observed))
    values = collection.compute()
    units = {"rmse": 1, "mae": 1, "mape": 100}
    return {prefix + name: unit * float(values[name]) for name, unit in units.items()}


def _mean(values: object) -> float:
    mean = MeanMetric().set_dtype(torch.float64)
    mean.update(_tensor(values))
    return float(mean.compute())
