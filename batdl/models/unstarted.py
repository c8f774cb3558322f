"""Forecasting a test that has not begun, from its conditions alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import Cell
from batdl.curves.shape import future_cycles
from batdl.curves.stretch import stretched
from batdl.curves.typical import typical_health
from batdl.estimators.cross_validation import cross_fit
from batdl.estimators.gaussian_process import GaussianProcess
from batdl.estimators.shapley import shapley_values
from batdl.features.arrays import Features
from batdl.features.covariates import Covariates
from batdl.features.groups import feature_groups
from batdl.forecast import Forecast
from batdl.preprocess.labels import Example
from batdl.serial import State
from batdl.training.context import Context
from batdl.uncertainty.calibration import conformal_bound

_PROCESS = GaussianProcess(linear=["conditions"], local=["conditions"])
_FEWEST_FINISHED = 3  # a limit
_LEAST_HALF_WIDTH = 0.05  # a limit, in log life
_LEAST_CURVE_LENGTH = 200.0  # a limit: the ages at which the typical curve is kept


@dataclass(frozen=True, eq=False)
class ConditionsRegression:
    """A Gaussian process of log life on the conditions, and the training cells' typical curve.

    Attributes:
        half_width: In log life, from the errors on protocols that were held out.
        curve: (2, points): shares of life, and of nominal capacity.
    """

    fit: State
    conditions: np.ndarray
    log_life: np.ndarray
    half_width: float
    curve: np.ndarray

    @classmethod
    def of(
        cls,
        train: Sequence[Example],
        covariates: Covariates,
        log_life: np.ndarray,
        weights: np.ndarray,
        fold: np.ndarray,
    ) -> ConditionsRegression | None:
        """None if the conditions do not vary. A running cell comes with its expected life."""
        finished = np.array([each.fade.life is not None for each in train])
        if not covariates.conditions or finished.sum() < _FEWEST_FINISHED:
            return None
        blocks = _encoded(covariates, [each.cell for each in train])
        fit, held_out = cross_fit(_PROCESS, blocks, log_life, weights, fold, Context())
        bound = conformal_bound((held_out - log_life)[finished | (weights > 0.5)])
        ended = [each for each in train if each.fade.life is not None]
        life = max(float(np.median([each.life for each in ended])), _LEAST_CURVE_LENGTH)
        ages, health = typical_health(ended, life)
        curve = np.array([ages / life, health])
        return cls(fit, blocks["conditions"], log_life, max(bound, _LEAST_HALF_WIDTH), curve)

    def forecast(self, cells: Sequence[Cell], covariates: Covariates) -> list[Forecast]:
        def log_life(features: Features) -> np.ndarray:
            return _PROCESS.predict(self.fit, features)

        features, training = _encoded(covariates, cells), {"conditions": self.conditions}
        groups = feature_groups(training, self.log_life, covariates)
        typical = {"conditions": np.median(self.conditions, axis=0)}
        drivers = shapley_values(log_life, features, typical, groups)
        lives = np.exp(log_life(features)[:, None] + self.half_width * np.array([-1, 0, 1]))
        forecasts = []
        for row, (cell, (low, life, high)) in enumerate(zip(cells, lives.tolist(), strict=True)):
            cycle = future_cycles(-1, high, cell.age_unit)
            curve = self.curve[0], self.curve[1] * cell.nominal_Ah
            edges = [stretched(cycle, curve, 0, 1, each) for each in (low, life, high)]
            forecasts.append(
                Forecast(
                    cell.cell_id,
                    cell.nominal_Ah,
                    life,
                    cycle,
                    edges[1],
                    life_low=low,
                    life_high=high,
                    capacity_low_Ah=np.min(edges, axis=0),
                    capacity_high_Ah=np.max(edges, axis=0),
                    drivers=drivers[row],
                )
            )
        return forecasts


def _encoded(covariates: Covariates, cells: Sequence[Cell]) -> Features:
    return {"conditions": np.array([covariates.encode_conditions(cell) for cell in cells])}
