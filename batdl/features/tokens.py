"""The campaign transformer's inputs: a token for each cell, and one for each pair of cells.

A *query* is a running cell to forecast, and its *context* is the other cells. No input has a unit
of age: ages appear only as ratios. Weights are tied to these definitions, so a change here needs a
new network class.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batdl.thinned import ROWS, SPACING, Labels, Records

CELL_INPUTS, PAIR_INPUTS = 75, 26
FINISHED = 0
"""The column of a cell's token that says whether it has finished."""

SHARES = (np.linspace(0, 1, ROWS) ** SPACING).astype(np.float32)
"""Where along its record each cell is read."""

LEAST_MARGIN = 3e-4
"""A limit: a running cell is taken to be this share of nominal above end of life, or more."""

_SMALL_LOSS = 0.002  # of nominal capacity: a loss is read on a log scale beyond it
_MOST_INPUT = 8.0
_POOLED = 3  # points are averaged in threes
_WINDOWS = (0.0, 0.5, 0.75, 0.88, 0.95)  # lines are fitted from these shares of the record on
_PROGRESS = np.linspace(0, 1, 41, dtype=np.float32) ** 2  # shares of the first margin used up


def _slope_weights(start: float) -> np.ndarray:
    inside, weights = start <= SHARES, np.zeros(ROWS, np.float32)
    weights[inside] = np.linalg.pinv(np.vander(SHARES[inside], 2))[0]
    return weights


_SLOPES = np.stack([_slope_weights(start) for start in _WINDOWS], axis=1)


@dataclass(frozen=True, eq=False)
class Traces:
    """Records on one grid. Arrays have the shape (campaigns, cells) or that and `SHARES`."""

    first_age: np.ndarray
    age: np.ndarray
    margin: np.ndarray
    count: np.ndarray
    finished: np.ndarray

    @classmethod
    def of(cls, records: Records) -> Traces:
        first, last = records.age[..., :1], records.age[..., -1:]
        along = (records.age - first) / np.maximum(last - first, 1e-30)
        margin = _interpolated(SHARES, along, records.margin)
        ages = first[..., 0].astype(np.float32), np.maximum(last[..., 0], 1e-20).astype(np.float32)
        return cls(*ages, margin, records.count.astype(np.float32), records.finished)

    @cached_property
    def first_margin(self) -> np.ndarray:
        return np.maximum(self.margin[..., 0], 0.005)

    @cached_property
    def margin_left(self) -> np.ndarray:
        return np.maximum(self.margin[..., -1], LEAST_MARGIN)

    @cached_property
    def loss(self) -> np.ndarray:
        return np.asarray(self.margin[..., :1] - self.margin)

    @cached_property
    def progress(self) -> np.ndarray:
        """The share of its first margin that each cell has used up."""
        return np.asarray(np.clip(1 - self.margin[..., -1] / self.first_margin, 0, 1))

    @cached_property
    def slopes(self) -> np.ndarray:
        """(..., windows): the capacity that each line would lose over the cell's whole age."""
        span = np.maximum(1 - self.first_age / self.age, 0.01)
        return np.asarray(self.loss @ _SLOPES / span[..., None])

    @cached_property
    def linear_life(self) -> np.ndarray:
        """(..., windows): log(life left / age) if each line went on, up to a ratio of 200."""
        return np.asarray(-np.log(np.maximum(self.slopes, 0) / self.margin_left[..., None] + 0.005))

    @cached_property
    def _ages_by_progress(self) -> np.ndarray:
        used = np.maximum.accumulate(self.loss, axis=-1) / self.first_margin[..., None]
        shares = _interpolated(_PROGRESS, np.minimum(used, 1) + 1e-6 * SHARES, SHARES)
        first, last = self.first_age[..., None], self.age[..., None]
        return np.asarray(np.maximum(first + shares * (last - first), 0.005 * last))

    def age_at(self, progress: np.ndarray) -> np.ndarray:
        """When each cell first made these (campaigns, cells, any) progresses; else its age."""
        return _looked_up(self._ages_by_progress, np.sqrt(progress))

    def loss_at(self, age: np.ndarray) -> np.ndarray:
        """Each cell's loss at these (campaigns, cells, any) ages, held beyond its record."""
        first, last = self.first_age[..., None], self.age[..., None]
        along = np.clip((age - first) / np.maximum(last - first, 1e-20), 0, 1)
        return _looked_up(self.loss, along ** np.float32(1 / SPACING))


def cell_tokens(cells: Traces) -> np.ndarray:
    """(campaigns, cells, CELL_INPUTS): the shape of each record, and how it was measured."""
    pooled = cells.loss.reshape(*cells.age.shape, -1, _POOLED).mean(axis=-1)
    steps = np.diff(SHARES.reshape(-1, _POOLED).mean(axis=1), prepend=np.float32(0))
    rates = np.diff(pooled, prepend=np.float32(0)) / steps
    roughness = np.abs(np.diff(cells.loss[..., ROWS // 4 :], 2)).mean(axis=-1)
    lines = cells.linear_life
    numbers = [
        cells.finished,
        np.log(cells.first_margin / 0.2),
        np.log(cells.margin_left / 0.05) / 2,
        2 * cells.progress,
        np.log(1.003 - cells.progress) / 2,
        _squashed(cells.loss[..., -1]),
        _squashed(cells.loss.min(axis=-1)),
        _squashed(cells.loss[..., -1] - cells.loss.min(axis=-1)),
        _squashed(cells.loss.max(axis=-1) - cells.loss[..., -1]),
        np.log(roughness / 1e-3 + 0.03) / 2,
        np.log(cells.count / 30) / 2,
        4 / cells.count,
        3 * cells.first_age / cells.age,
    ]
    series = [
        2 * pooled / cells.first_margin[..., None],
        _squashed(pooled),
        _squashed(rates),
        _squashed(cells.slopes),
        lines / 2,
        np.diff(lines),
    ]
    return _bounded(np.concatenate([np.stack(numbers, axis=-1), *series], axis=-1))


def pair_tokens(queries: Traces, context: Traces, relations: np.ndarray) -> np.ndarray:
    """(campaigns, queries, context, PAIR_INPUTS): each query beside each other cell.

    The two are compared at the same age, and at the same share of their margins used up.
    """

    def own(values: np.ndarray) -> np.ndarray:
        return values[:, :, None]

    def other(values: np.ndarray) -> np.ndarray:
        return values[:, None]

    def both(method: str, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theirs = getattr(context, method)(np.ascontiguousarray(at.swapaxes(1, 2)))
        return getattr(queries, method)(at), theirs.swapaxes(1, 2)

    age = np.minimum(own(queries.age), other(context.age))
    late, middle, early = (both("loss_at", np.float32(share) * age) for share in (1, 0.7, 0.3))
    progress = np.minimum(own(queries.progress), other(context.progress))
    now, recent, halfway = (both("age_at", np.float32(each) * progress) for each in (1, 0.8, 0.4))
    time_to = np.log(now[1] / now[0])
    ahead = other(context.progress) > own(queries.progress)
    went_on = np.log(np.maximum(other(context.age) / now[1] - 1, 0) + 0.01) * ahead
    lag = np.log(other(context.age) / own(queries.age))
    older = np.log(np.maximum(other(context.age) / own(queries.age) - 1, 0) + 0.01)

    def difference(values: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.asarray(2 * (_squashed(values[1]) - _squashed(values[0])))

    def time_since(earlier: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        mine, theirs = (np.maximum(1 - a / b, 0) + 0.01 for a, b in zip(earlier, now, strict=True))
        return np.asarray(np.log(theirs / mine))

    finished = other(context.finished)
    comparisons = [
        lag,
        older / 2,
        finished * older / 2,
        difference(late),
        difference(early),
        difference((late[0] - middle[0], late[1] - middle[1])),
        difference((middle[0] - early[0], middle[1] - early[1])),
        ahead,
        3 * (other(context.progress) - own(queries.progress)),
        time_to,
        np.abs(time_to),
        went_on / 2,
        finished * went_on / 2,
        time_since(recent),
        time_since(halfway),
        finished,
        np.arcsinh((other(context.first_margin) - own(queries.first_margin)) / 0.005) / 2,
        other(np.logaddexp(0, context.linear_life[..., 2])) + lag,
        (other(context.linear_life[..., 2]) - own(queries.linear_life[..., 2])) / 2,
    ]
    tokens = np.empty((PAIR_INPUTS, *lag.shape), np.float32)
    for row, values in enumerate([*comparisons, *relations]):
        tokens[row] = values
    return np.moveaxis(_bounded(tokens), 0, -1)


def relations(queries: Labels, context: Labels) -> np.ndarray:
    """(7, campaigns, queries, context): how alike two cells' tests are.

    Numeric conditions are compared in standard deviations of the context. None has a meaning of
    its own, so a lab's conditions may have any names.
    """

    def compared(name: str) -> tuple[np.ndarray, np.ndarray]:
        mine, theirs = getattr(queries, name)[:, :, None], getattr(context, name)[:, None]
        known = (mine >= 0) & (theirs >= 0)
        return known & (mine == theirs), known & (mine != theirs)

    numbers = np.ma.masked_invalid(context.numbers)
    spread = numbers.std(axis=1, keepdims=True).filled(0)
    spread = np.where(
        spread > 1e-6 * np.abs(numbers).max(1, keepdims=True).filled(0), spread, np.nan
    )
    total = np.zeros((*queries.protocol.shape, context.protocol.shape[1]), np.float32)
    count = total.copy()
    for mine, theirs in zip(
        (queries.numbers / spread).T, (context.numbers / spread).T, strict=True
    ):
        gap = np.minimum(np.abs(mine.T[:, :, None] - theirs.T[:, None]), 4)
        total += np.nan_to_num(gap)
        count += np.isfinite(gap)
    distance = total / np.maximum(count, 1)
    return np.array(
        [
            *compared("protocol"),
            compared("batch")[1],
            compared("categories")[1].any(axis=-1),
            count > 0,
            distance,
            (count > 0) * np.exp(-3 * distance),
        ],
        np.float32,
    )


def _squashed(loss: np.ndarray) -> np.ndarray:
    return np.asarray(np.arcsinh(loss / _SMALL_LOSS) / 3)


def _bounded(tokens: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(tokens, -_MOST_INPUT, _MOST_INPUT), np.float32)


def _interpolated(grid: np.ndarray, along: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`np.interp` on each (..., rows) series, for a grid and positions between 0 and 1."""
    shift = 2.0 * np.arange(along[..., 0].size).reshape(*along.shape[:-1], 1)
    wanted = np.clip(grid, along[..., :1], along[..., -1:]) + shift
    found = np.interp(wanted, (along + shift).ravel(), np.broadcast_to(values, along.shape).ravel())
    return found.astype(np.float32)


def _looked_up(table: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Each (campaigns, cells, points) table, read linearly at positions between 0 and 1."""
    points = table.shape[-1]
    position = along * np.float32(points - 1)
    below = np.minimum(np.floor(position), points - 2)
    index = below.astype(np.intp) + np.arange(0, table.size, points).reshape(*table.shape[:-1], 1)
    low, high = table.take(index), table.take(index + 1)
    return np.asarray(low + (position - below) * (high - low))
