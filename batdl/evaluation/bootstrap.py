"""How much of a score is chance in the choice of test cells: a bootstrap over protocols.

Cells on one protocol err alike, so whole protocols are drawn with replacement (a cluster
bootstrap). The interval is the middle 95% of the scores of the draws. The fits are not redone.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

LEVEL = 0.95  # of the confidence interval, by convention
METRICS = ("life_mape", "life_mae", "life_rmse")
_DRAWS = 4000  # a limit on time


@dataclass(frozen=True, eq=False)
class Lives:
    """A model's forecasts of finished cells: arrays with an entry for each cell and repeat."""

    cell_id: np.ndarray
    repeat: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray

    @property
    def cells(self) -> set[str]:
        return set(self.cell_id.tolist())

    def only(self, cells: Collection[str]) -> Lives:
        keep = np.array([cell in cells for cell in self.cell_id], bool)
        return Lives(
            self.cell_id[keep], self.repeat[keep], self.observed[keep], self.predicted[keep]
        )


@dataclass(frozen=True)
class Estimate:
    """A figure and its interval, which is NaN for a single cell.

    Attributes:
        cells: How many were scored.
        groups: How many were drawn from: protocols, and cells that count as their own.
    """

    value: float
    low: float
    high: float
    cells: int
    groups: int


def estimate(lives: Lives, protocols: Mapping[str, str], metric: str = "life_mape") -> Estimate:
    """A metric as `metrics.json` has it: over each repeat's cells, then averaged over repeats.

    Args:
        protocols: By cell. A cell without one is drawn alone, as is every cell if all share one.
    """
    return _bootstrap([lives], [1], protocols, metric)


def difference(
    first: Lives, second: Lives, protocols: Mapping[str, str], metric: str = "life_mape"
) -> Estimate | None:
    """The first's metric less the second's, on the cells that both forecast; None without any.

    It is paired: each draw scores both models on the same cells.
    """
    if not (shared := first.cells & second.cells):
        return None
    return _bootstrap([first.only(shared), second.only(shared)], [1, -1], protocols, metric)


def _bootstrap(
    models: Sequence[Lives], signs: Sequence[int], protocols: Mapping[str, str], metric: str
) -> Estimate:
    group = _groups(sorted(models[0].cells), protocols)
    count = len(set(group.values()))
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _DRAWS)
    weights = np.vstack([np.ones(count), draws])
    scores = np.array(signs) @ [_scores(lives, group, weights, metric) for lives in models]
    low, high = np.quantile(scores[1:], [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
    if count < 2:
        low = high = np.nan
    return Estimate(float(scores[0]), float(low), float(high), len(group), count)


def _groups(cells: Sequence[str], protocols: Mapping[str, str]) -> dict[str, int]:
    several = len({protocols.get(cell, "") for cell in cells}) > 1
    numbers: dict[tuple[str, str], int] = {}
    groups = {}
    for cell in cells:
        key = (protocols[cell], "") if several and protocols.get(cell) else ("", cell)
        groups[cell] = numbers.setdefault(key, len(numbers))
    return groups


def _scores(lives: Lives, group: Mapping[str, int], weights: np.ndarray, metric: str) -> np.ndarray:
    """(draws,) for (draws, groups) counts of how often each group was drawn."""
    error = np.abs(lives.predicted - lives.observed)
    loss = {"life_mape": 100 * error / lives.observed, "life_mae": error, "life_rmse": error**2}
    repeats, repeat = np.unique(lives.repeat, return_inverse=True)
    totals, counts = np.zeros((2, weights.shape[1], len(repeats)))
    place = np.array([group[cell] for cell in lives.cell_id]), repeat
    np.add.at(totals, place, loss[metric])
    np.add.at(counts, place, 1)
    drawn = weights @ counts
    means = (weights @ totals) / np.maximum(drawn, 1)
    means = np.sqrt(means) if metric == "life_rmse" else means
    return np.asarray(means.mean(axis=1, where=drawn > 0))  # a draw may miss a repeat's test cells
