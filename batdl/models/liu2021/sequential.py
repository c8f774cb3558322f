"""Liu's baseline: fit a law to each cell (eq. 3), then regress its two parameters (eqs. 5, 6)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from batdl.cell import Cell
from batdl.curves.empirical import EMPIRICAL_MODELS, compare_empirical_models
from batdl.curves.power_law import LogFades
from batdl.errors import BatdlError
from batdl.estimators.regressors import ElasticNet, Fitted, Regressor
from batdl.features.summary import feature_channels, feature_names, summary_features
from batdl.models.base import State
from batdl.models.liu2021.law import Bounds, PowerLawBase
from batdl.plots import Plot, Table
from batdl.preprocess.labels import Example
from batdl.training.context import Context


@dataclass(kw_only=True, eq=False)
class SequentialPowerLawModel(PowerLawBase):
    """Predicts the law's level and its exponent with a `head` each.

    Attributes:
        features: `variance`, `discharge` or `full`.
        trajectory_weight: λ of eq. 3.
    """

    features: str = "discharge"
    trajectory_weight: float = 0.75
    head: Regressor = field(default_factory=ElasticNet)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._names = feature_names(self.features)
        if not (
            isinstance(self.trajectory_weight, int | float) and 0 < self.trajectory_weight <= 1
        ):
            raise BatdlError(
                "model.trajectory_weight must be above 0 and at most 1, not "
                f"{self.trajectory_weight}."
            )

    @property
    def needs(self) -> tuple[str, ...]:
        return feature_channels(self._names)

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        self._bounds = self.bounds_for(train)
        fades = LogFades.of(train, self.eol_fraction, self._bounds.pivot)
        laws = fades.own_laws(self.trajectory_weight)
        x = summary_features([example.cell for example in train], self._names, self.early_cycles)
        self._fitted = [self.head.fit(x, parameter, context.seed) for parameter in laws.T]
        context.report(0.5)
        self._empirical = compare_empirical_models([example.fade for example in train])

    def _laws(self, cells: list[Cell]) -> np.ndarray:
        x = summary_features(cells, self._names, self.early_cycles)
        return np.column_stack([fitted.predict(x) for fitted in self._fitted])

    def plots(self) -> list[Plot]:
        return [empirical_table(self._empirical)]

    def _state(self) -> State:
        return {
            "bounds": asdict(self._bounds),
            "fitted": [asdict(fitted) for fitted in self._fitted],
            "empirical": self._empirical,
        }

    def _restore(self, state: State) -> None:
        self._bounds, self._empirical = Bounds(**state["bounds"]), state["empirical"]
        self._fitted = [Fitted(**fitted) for fitted in state["fitted"]]


def empirical_table(errors: Mapping[str, float]) -> Table:
    rows = [
        [name, model.formula, str(model.parameters), f"{errors[name]:.4f}"]
        for name, model in EMPIRICAL_MODELS.items()
    ]
    return Table(
        "Empirical fade models",
        ["model", "Q / Q₀ at cycle k", "parameters", "RMSE"],
        rows,
        "Fitted to each training cell's own curve; the mean RMSE, as a share of first capacity.",
    )
