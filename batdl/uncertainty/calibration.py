"""Cross-conformal calibration: folds of the training cells, and the bound that errors stay in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from batdl.errors import BatdlError
from batdl.preprocess.labels import Example

LEVEL = 0.9
"""The share of lives that an interval should hold."""

NORMAL_BOUND = NormalDist().inv_cdf((1 + LEVEL) / 2)
"""The standard deviations either side that hold that share of normal errors."""

LOG_LIFE_SCATTER = 0.08
"""A prior: the standard deviation of log life among replicates, before any has finished."""

_FEWEST_GROUPS = 4  # a limit: with fewer protocols, cells are held out one by one


def require_folds(folds: int) -> None:
    if not isinstance(folds, int) or folds < 2:
        raise BatdlError(f"The setting folds must be a whole number of 2 or more, not {folds!r}.")


def replicate_groups(examples: Sequence[Example]) -> np.ndarray:
    """A label that replicates share: the protocol, if there are enough, or else the cell itself.

    A cell's error is understated while a replicate of it is in training.
    """
    names = [each.cell.protocol or f"\0{index}" for index, each in enumerate(examples)]
    labels = np.unique(np.array(names, dtype=object), return_inverse=True)[1]
    finished = labels[[each.fade.life is not None for each in examples]]
    sizes = np.bincount(finished, minlength=1)
    if np.count_nonzero(sizes) < _FEWEST_GROUPS or sizes.max() > len(finished) / 2:
        return np.arange(len(examples))
    return labels


def assign_folds(examples: Sequence[Example], folds: int, seed: int) -> np.ndarray:
    """Each cell's fold, from 0. Replicates stay together, and finished cells are shared out."""
    labels = replicate_groups(examples)
    finished = np.bincount(labels, [each.fade.life is not None for each in examples])
    sizes = np.zeros(min(folds, int(np.count_nonzero(finished))))
    fold_of = np.zeros(len(finished), int)
    for label in np.random.default_rng(seed).permutation(len(finished)):
        fold_of[label] = np.argmin(sizes)
        sizes[fold_of[label]] += finished[label] + 1e-6
    return fold_of[labels]


def conformal_bound(errors: np.ndarray, level: float = LEVEL) -> float:
    """The size that a new error stays within at this level, if it is like these held-out ones.

    Under nine errors no rank reaches 90%, and Student's t stands in: it assumes normal errors.
    """
    sizes = np.sort(np.abs(errors))
    rank = math.ceil(level * (len(sizes) + 1) - 1e-9)
    if rank <= len(sizes):
        return float(sizes[rank - 1])
    from scipy.special import stdtrit

    student = stdtrit(len(sizes), (1 + level) / 2) * np.sqrt(np.mean(sizes**2))
    return float(max(student, sizes[-1]))
