"""Feature selection: Pearson's coefficient and forward selection (Yao, sections 3.3 and 4.1)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def pearson(columns: np.ndarray) -> np.ndarray:
    """Eq. 5 for every pair of columns; zero for one that never varies."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(np.corrcoef(columns, rowvar=False))


def forward_selection(
    x: np.ndarray,
    y: np.ndarray,
    folds: Sequence[tuple[np.ndarray, np.ndarray]],
    most: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Add the features one by one, each time the one that helps a linear regression most.

    Args:
        folds: The training rows and the held-out rows of each fold.
        most: Stop after so many features.

    Returns:
        The features in the order they were added, and the held-out RMSE after each.
    """

    def error(features: list[int]) -> float:
        design = np.column_stack([np.ones(len(x)), x[:, features]])
        misses = [design[out] @ np.linalg.lstsq(design[on], y[on])[0] - y[out] for on, out in folds]
        return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))

    order: list[int] = []
    errors = []
    for _ in range(x.shape[1])[:most]:
        left = [feature for feature in range(x.shape[1]) if feature not in order]
        least, best = min((error([*order, feature]), feature) for feature in left)
        order.append(best)
        errors.append(least)
    return np.array(order), np.array(errors)
