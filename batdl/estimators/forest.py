"""Extremely randomised trees (Geurts et al. 2006), kept as plain arrays so that none is pickled."""

from __future__ import annotations

import numpy as np

from batdl.serial import State


def fit_forest(
    inputs: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    count: int,
    seed: int,
    **settings: int,
) -> State:
    """`count` trees as flat arrays of nodes, in which a leaf leads to itself.

    The settings are those of scikit-learn's `ExtraTreeRegressor`.
    """
    import sklearn
    from sklearn.tree import ExtraTreeRegressor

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


def predict_forest(forest: State, inputs: np.ndarray) -> np.ndarray:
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
