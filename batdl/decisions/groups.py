"""Comparing groups of cells, from finished cells' lives and running cells' forecasts together.

Each of many draws gives every running cell a life, with errors that are partly shared. The group's
cells are then a sample of a log-normal population, whose median and scatter are drawn in turn. So
an interval holds both what is not yet known of these cells, and how few they are.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from batdl.cell import Cell
from batdl.decisions.lives import DEGREES_OF_FREEDOM, Lives
from batdl.forecast import Forecast
from batdl.uncertainty.calibration import LOG_LIFE_SCATTER

ASSUMED_SCATTER = LOG_LIFE_SCATTER  # its released name

_DRAWS = 4000  # a limit: a probability is then right to about 0.01
_BORROWED = 4  # a prior: the degrees of freedom of scatter that a group takes from the others
_MEDIAN_ERROR = np.sqrt(np.pi / 2)  # a sample median's standard error over a mean's


@dataclass(frozen=True)
class Shared:
    """The shares of a forecast's error variance that it has in common with other cells' forecasts.

    The defaults are priors.

    Attributes:
        campaign: With every cell, since one model forecasts them all.
        protocol: With the cells that are tested in the same way.
        group: With the cells of the group that is being compared.
    """

    campaign: float = 0.3
    protocol: float = 0.2
    group: float = 0.25


@dataclass(frozen=True)
class Group:
    """What is known of the life of cells like those of one group. Intervals are 90%.

    Attributes:
        b10_life: The life that nine in ten such cells exceed.
        p_best: The probability that no other group's median life is longer.
        p_median_meets_spec: None without a spec.
        scatter_assumed: Whether `LOG_LIFE_SCATTER` had to stand in for replicates.
    """

    group: str
    n_cells: int
    n_finished: int
    median_life: float
    median_life_low: float
    median_life_high: float
    b10_life: float
    b10_life_low: float
    b10_life_high: float
    p_best: float
    p_median_meets_spec: float | None
    scatter_assumed: bool


def compare_groups(
    cells: Sequence[Cell],
    lives: Sequence[float | Forecast],
    labels: Sequence[str],
    spec: float | None = None,
    shared: Shared | None = None,
) -> list[Group]:
    """The groups, from the longest median life to the shortest.

    Args:
        lives: For each cell, its observed life or its forecast.
        labels: For each cell, its group.
    """
    rng = np.random.default_rng(0)
    drawn = _draw_lives(cells, lives, labels, shared or Shared(), rng)
    finished = np.array([not isinstance(life, Forecast) for life in lives])
    index = _numbered(labels)
    members = [np.flatnonzero(index == group) for group in range(index.max() + 1)]
    sizes = np.array([len(rows) for rows in members])[:, None]

    # All of these are (groups, draws).
    sample_median = np.array([np.median(drawn[rows], axis=0) for rows in members])
    squares = sizes * np.array([np.log(drawn[rows]).var(axis=0) for rows in members])
    scatter, assumed = _draw_scatter(squares, sizes - 1, rng)
    error = np.where(sizes > 2, _MEDIAN_ERROR, 1) * scatter / np.sqrt(sizes)
    median = sample_median * np.exp(error * rng.standard_normal(error.shape))
    tenth = np.exp(ndtri(0.1) * scatter)

    def estimate(centre: np.ndarray, draws: np.ndarray) -> list[float]:
        return [float(np.median(centre)), *np.quantile(draws, [0.05, 0.95]).tolist()]

    wins = np.bincount(median.argmax(axis=0), minlength=len(members)) / _DRAWS
    groups = []
    for k, rows in enumerate(members):
        life, low, high = estimate(sample_median[k], median[k])
        b10, b10_low, b10_high = estimate(sample_median[k] * tenth[k], median[k] * tenth[k])
        meets = None if spec is None else float(np.mean(median[k] >= spec))
        counts = labels[rows[0]], len(rows), int(finished[rows].sum())
        groups.append(
            Group(*counts, life, low, high, b10, b10_low, b10_high, float(wins[k]), meets, assumed)
        )
    return sorted(groups, key=lambda group: -group.median_life)


def _numbered(keys: Sequence[Hashable]) -> np.ndarray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _draw_lives(
    cells: Sequence[Cell],
    lives: Sequence[float | Forecast],
    labels: Sequence[str],
    shared: Shared,
    rng: np.random.Generator,
) -> np.ndarray:
    """(cells, draws). The errors are a multivariate t, so each cell keeps its own interval."""
    observed = [np.nan if isinstance(life, Forecast) else life for life in lives]
    drawn = np.repeat(np.array(observed, dtype=float)[:, None], _DRAWS, axis=1)
    running = {row: life for row, life in enumerate(lives) if isinstance(life, Forecast)}
    if not running:
        return drawn
    tests = [cell.protocol or frozenset(cell.conditions.items()) for cell in cells]
    parts: list[tuple[float, list[Hashable]]] = [
        (shared.campaign, [0] * len(running)),
        (shared.protocol, [tests[row] for row in running]),
        (shared.group, [labels[row] for row in running]),
        (1 - shared.campaign - shared.protocol - shared.group, list(running)),
    ]
    errors = np.zeros((len(running), _DRAWS))
    for share, keys in parts:
        index = _numbered(keys)
        errors += np.sqrt(share) * rng.standard_normal((index.max() + 1, _DRAWS))[index]
    errors /= np.sqrt(rng.chisquare(DEGREES_OF_FREEDOM, _DRAWS) / DEGREES_OF_FREEDOM)
    drawn[list(running)] = Lives.of(list(running.values())).at(errors.T).T
    return drawn


def _draw_scatter(
    squares: np.ndarray, freedom: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Each group's deviation of log life, and whether any of it had to be assumed.

    The variance is drawn from a scaled inverse chi-squared distribution, as (a sum of squares) / χ²
    with that sum's degrees of freedom. Three cells say little of their scatter, so a group's own
    sum gains up to `_BORROWED` degrees from the other groups, or else from `LOG_LIFE_SCATTER`.
    """
    others = freedom.sum() - freedom
    borrowed = np.minimum(others, _BORROWED)
    lacking = max(_BORROWED - int(freedom.sum()), 0)
    pooled = (squares.sum(axis=0) - squares) / np.maximum(others, 1)
    total = np.maximum(squares + borrowed * pooled, 0) + lacking * LOG_LIFE_SCATTER**2
    chi_squared = rng.chisquare(freedom + borrowed + lacking, squares.shape)
    return np.sqrt(total / chi_squared), lacking > 0
