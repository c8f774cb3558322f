"""Extremely randomised trees on what a linear trend leaves over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.compat.ensemble.settings import require_counts
from batdl.estimators.forest import fit_forest, predict_forest
from batdl.estimators.gaussian_process import GaussianProcess
from batdl.estimators.member import Member
from batdl.features.blocks import Blocks, columns, require_blocks
from batdl.serial import State
from batdl.training.context import Context


@dataclass(frozen=True, kw_only=True)
class Trees(Member):
    """Trees cannot extrapolate, so the trend over the groups in `linear` does that for them."""

    inputs: Sequence[str]
    linear: Sequence[str] = ()
    trees: int = 64

    def __post_init__(self) -> None:
        require_blocks("inputs", self.inputs)
        require_blocks("linear", self.linear)
        require_counts(self, "trees")

    def _fit(
        self, blocks: Blocks, target: np.ndarray, weights: np.ndarray, context: Context
    ) -> list[State]:
        line, inputs = GaussianProcess(linear=self.linear), columns(blocks, self.inputs)
        states = []
        for each, trend in zip(weights, line.fit(blocks, target, weights, context), strict=True):
            left = target - line.predict(trend, blocks)
            forest = fit_forest(inputs, left, each, self.trees, context.seed, max_depth=12)
            states.append({"trend": trend} | forest)
        return states

    def _predict(self, state: State, blocks: Blocks) -> np.ndarray:
        trend = GaussianProcess(linear=self.linear).predict(state["trend"], blocks)
        return trend + predict_forest(state, columns(blocks, self.inputs))
