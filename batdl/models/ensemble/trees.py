"""Extremely randomised trees on what a linear trend leaves over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.models.base import State
from batdl.models.ensemble.encoding import Blocks
from batdl.models.ensemble.gaussian_process import GaussianProcess
from batdl.models.ensemble.member import Member, columns, require_blocks, require_counts
from batdl.training.context import Context

_MOST_LEVELS = 12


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
            states.append({"trend": trend} | grow(inputs, left, each, self.trees, context.seed))
        return states

    def _predict(self, state: State, blocks: Blocks) -> np.ndarray:
        trend = GaussianProcess(linear=self.linear).predict(state["trend"], blocks)
        return trend + descend(state, columns(blocks, self.inputs))


def grow(
    inputs: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    count: int,
    seed: int,
    **settings: int,
) -> State:
    """A forest as flat arrays of nodes. A leaf leads to itself."""
    import sklearn
    from sklearn.tree import ExtraTreeRegressor

    settings = {"max_depth": _MOST_LEVELS} | settings
    random, inputs = np.random.RandomState(seed), inputs.astype(np.float32)
    with sklearn.config_context(skip_parameter_validation=True):
        trees = [
            ExtraTreeRegressor(max_features=0.5, random_state=random, **settings)
            .fit(inputs, target, weights, check_input=False)
            .tree_
            for _ in range(count)
        ]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum(sizes) - sizes
    children = np.vstack([np.c_[tree.children_left, tree.children_right] for tree in trees])
    own, first = np.arange(len(children))[:, None], np.repeat(roots, sizes)[:, None]
    return {
        "roots": roots,
        "children": np.where(children < 0, own, children + first).astype(np.int32),
        "column": np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int16),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "value": np.concatenate([tree.value.ravel() for tree in trees]),
    }


def descend(forest: State, inputs: np.ndarray) -> np.ndarray:
    """The mean of the leaves that each row of inputs ends in."""
    roots, children, flat = forest["roots"], forest["children"], inputs.astype(np.float32).ravel()
    node = np.tile(roots, len(inputs))
    offset = np.repeat(np.arange(len(inputs)) * inputs.shape[1], len(roots))
    moving = np.arange(len(node))
    while moving.size:
        at = node[moving]
        right = flat[offset[moving] + forest["column"][at]] > forest["threshold"][at]
        node[moving] = below = children.ravel()[2 * at + right]
        moving = moving[below != at]
    return np.asarray(forest["value"][node].reshape(len(inputs), -1).mean(axis=1))
