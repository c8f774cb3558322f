"""The saved model. It forecasts as it did, and what it learns anew is a model of today."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from batdl.cell import CAPACITY, Cell, Channel
from batdl.compat.remaining_life.curve import predict_shapes
from batdl.compat.remaining_life.forecaster import Forecaster, extrapolated
from batdl.features.arrays import Features, join
from batdl.features.history import features_at, history
from batdl.forecast import Forecast
from batdl.models.campaign_transformer.curves import draw_running
from batdl.models.campaign_transformer.network import Network
from batdl.models.histories import labelled, pack, unpack
from batdl.models.remaining_life import explain
from batdl.models.remaining_life.learning import Learned
from batdl.models.remaining_life.model import RemainingLife
from batdl.plots import Plot
from batdl.preprocess.labels import Example
from batdl.serial import State
from batdl.training.context import Context

_DENSE_ROWS = 100  # of a record, which were kept as they were; later ones were averaged


@dataclass(kw_only=True, eq=False)
class RemainingLifeVersion2(RemainingLife):
    """What `load_model` gives for a `remaining_life` of version 2."""

    def fit_examples(
        self, train: Sequence[Example], val: Sequence[Example], context: Context
    ) -> Self:
        """Fitting it again makes it a model of today, in place."""
        self.__class__ = RemainingLife  # type: ignore[assignment]
        return self.fit_examples(train, val, context)

    def updated(self, cells: Sequence[Cell], *, context: Context | None = None) -> Any:
        model = RemainingLife(**{each.name: getattr(self, each.name) for each in fields(self)})
        model._domain, model._offsets_V = self.domain, self._offsets_V
        model._network = Network.named(self.weights)
        earlier = unpack(self._histories, self.eol_fraction)
        model._histories = pack([self._unthinned(each) for each in earlier])
        return model.updated(cells, context=context)

    def plots(self) -> list[Plot]:
        method = [["method", "regressions alone, as an earlier release of batdl fitted them"]]
        return explain.plots(self.backtest(), self._histories, self.domain.age_unit, method)

    def _unthinned(self, example: Example) -> Example:
        """With a capacity at its first spacing again, since the network reads that spacing."""
        cell, capacity = example.cell, example.cell[CAPACITY]
        if len(capacity) > _DENSE_ROWS + 1:
            first, last = capacity.cycle[[0, -1]]
            count = round((last - first) / np.median(np.diff(capacity.cycle[:_DENSE_ROWS]))) + 1
            ages = np.linspace(first, last, min(count, 1000 * len(capacity)))
            channels = {**cell.channels, CAPACITY: Channel(ages, capacity.at(ages))}
            cell = replace(cell, channels=channels)
        return labelled(cell, example.fade.life, self.eol_fraction)

    def _ratio_and_width(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        plain, wide = extrapolated(features)
        if self._forecaster is None:
            return plain, wide
        ratio, width = self._forecaster.predict(features, self.process)
        share = 1 / (1 + (self._saved["finished"] / 1.5) ** 2)
        return ratio + share * (plain - ratio), np.sqrt(width**2 + share * (wide**2 - width**2))

    def _log_life_ratio(self, features: Features) -> np.ndarray:
        return self._ratio_and_width(features)[0]

    def _predict_running(self, cells: list[Cell]) -> list[Forecast]:
        settings = self.eol_fraction, self._covariates, self._offsets_V is not None
        histories = [history(cell, self._offsets_V) for cell in cells]
        features = join([features_at(h, h[CAPACITY].cycle[-1:], *settings) for h in histories])
        ratio, width = self._ratio_and_width(features)
        left = np.expm1(np.maximum(ratio, 1e-4))[:, None] * np.exp(np.outer(width, [-1, 0, 1]))
        lives = (features["age"] * (1 + left)).tolist()
        shapes = predict_shapes(self._saved["shapes"], features, ratio)
        starts = np.c_[features["age"], features["capacity"]].tolist()
        forecasts = [
            draw_running(cell, list(shapes[row]), lives[row], tuple(starts[row]), self.eol_fraction)
            for row, cell in enumerate(histories)
        ]
        return self._explained(forecasts, features)

    def _state(self) -> State:
        return self._saved

    def _restore(self, state: State) -> None:
        self._saved, self._offsets_V = state, state["offsets_V"]
        self._histories = state["histories"]
        self._forecaster = state["forecaster"] and Forecaster(state["forecaster"])
        self._learned = Learned.restored(state)
