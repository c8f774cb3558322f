"""A saved ensemble of version 3 or earlier. It forecasts as it did, until it is fitted again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from batdl.cell import Cell
from batdl.compat.ensemble.features import last_health, measure
from batdl.compat.ensemble.stacking import Stack
from batdl.features.arrays import Features
from batdl.features.blocks import Blocks, grouped, statistics
from batdl.models.ensemble.model import Ensemble
from batdl.preprocess.labels import Example
from batdl.serial import State
from batdl.training.context import Context
from batdl.uncertainty.novelty import Novelty

# Every number in this module is as it was when those models were saved.


class _Novelty(Novelty):
    """It is also raised by a level that lies outside the training cells' range."""

    groups = (
        "curve_pace", "first_capacity+rise+fade+fade_bend", "shape", "shape_contrast",
        "curve_bend", "conditions", "channel_level+channel_rate",
    )  # fmt: skip

    def __init__(self, training: Features, replicates: np.ndarray) -> None:
        super().__init__(training, replicates)
        levels = {"first_capacity", "rise", "plateau"} & set(training)
        self._levels = {name: statistics(name, training[name]) for name in levels}

    def of(self, features: Features) -> np.ndarray:
        excess = np.hstack([abs(each.excess(features[n])) for n, each in self._levels.items()])
        return np.maximum(super().of(features), np.where(excess > 0, 1 + excess / 2, 0).max(axis=1))


@dataclass(kw_only=True, eq=False)
class EnsembleVersion3(Ensemble):
    """What `load_model` gives for an `ensemble` of version 3 or earlier."""

    _novelty_class: ClassVar[type[Novelty]] = _Novelty
    _shape_blocks: ClassVar[Sequence[str]] = (
        "fade", "fade_bend", "curve_pace", "curve_bend", "shape", "shape_contrast",
    )  # fmt: skip

    def fit_examples(
        self, train: Sequence[Example], val: Sequence[Example], context: Context
    ) -> Self:
        """Fitting it again makes it a model of today, in place."""
        self.__class__ = Ensemble  # type: ignore[assignment]
        return self.fit_examples(train, val, context)

    def _features_of(self, cell: Cell, offsets_V: np.ndarray | None) -> Features:
        features = measure(cell, self.early_cycles, self.eol_fraction, offsets_V, self._covariates)
        return {name: values for name, values in features.items() if name in self._features}

    def _start_health(self, cell: Cell, features: Features) -> float:
        return last_health(cell, self.early_cycles)

    def _shape_inputs(self, features: Features, blocks: Blocks, log_life: np.ndarray) -> np.ndarray:
        steady = np.minimum(np.exp(log_life - features["linear_eol"][:, 0]), 2)
        return np.column_stack([4 * log_life, 8 * steady, *grouped(blocks, self._shape_blocks)])

    def _restored_combination(self, state: State) -> Any:
        return Stack(**state)
