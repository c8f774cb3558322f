"""The campaign transformer's inputs: a token for each cell, and one for each pair of cells.

A *query* is a running cell to forecast, and its *context* is the other cells. No input has a unit
of age: ages appear only as ratios. Weights are tied to these definitions, so a change here needs a
new network class. The unnamed numbers in the tokens are priors: scales that bring an input near
unit size, and floors under logarithms. A *margin* is the capacity above end of life.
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
"""The shares of a record's span at which its capacity is sampled."""

LEAST_MARGIN = 3e-4
"""A limit: a running cell is taken to be this share of nominal above end of life, or more."""

_MAX_INPUT = 8.0  # a limit on the magnitude of every input

# Priors: none is fitted.
_SMALL_LOSS = 0.002  # of nominal capacity: a larger loss is read on a log scale
_POOLED = 3  # so many neighbouring samples are averaged
_WINDOWS = (0.0, 0.5, 0.75, 0.88, 0.95)  # a line is fitted from each of these shares to the end
_MARGIN_USED_GRID = np.linspace(0, 1, 41, dtype=np.float32) ** 2


def _slope_weights(start: float) -> np.ndarray:
    """(ROWS,): weights whose dot product with a record is its least-squares slope from `start`."""
    inside, weights = start <= SHARES, np.zeros(ROWS, np.float32)
    weights[inside] = np.linalg.pinv(np.vander(SHARES[inside], 2))[0]
    return weights


_SLOPES = np.stack([_slope_weights(start) for start in _WINDOWS], axis=1)


@dataclass(frozen=True, eq=False)
class Traces:
    """Records sampled at `SHARES`. `margin` is (campaigns, cells, ROWS); the rest are 2-D."""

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
        """(..., ROWS): the capacity lost since the first measurement, as a share of nominal."""
        return np.asarray(self.margin[..., :1] - self.margin)

    @cached_property
    def margin_used(self) -> np.ndarray:
        """The share of its first margin that each cell has used up."""
        return np.asarray(np.clip(1 - self.margin[..., -1] / self.first_margin, 0, 1))

    @cached_property
    def slopes(self) -> np.ndarray:
        """(..., windows): the capacity that each line would lose over the cell's whole age."""
        span = np.maximum(1 - self.first_age / self.age, 0.01)
        return np.asarray(self.loss @ _SLOPES / span[..., None])

    @cached_property
    def linear_life(self) -> np.ndarray:
        """(..., windows): log(life left / age) by extrapolating each line, at most log(200)."""
        return np.asarray(-np.log(np.maximum(self.slopes, 0) / self.margin_left[..., None] + 0.005))

    @property
    def recent_linear_life(self) -> np.ndarray:
        """`linear_life` by the line through the last quarter of the record."""
        return self.linear_life[..., _WINDOWS.index(0.75)]

    @cached_property
    def _ages_by_margin_used(self) -> np.ndarray:
        used = np.maximum.accumulate(self.loss, axis=-1) / self.first_margin[..., None]
        shares = _interpolated(_MARGIN_USED_GRID, np.minimum(used, 1) + 1e-6 * SHARES, SHARES)
        first, last = self.first_age[..., None], self.age[..., None]
        return np.asarray(np.maximum(first + shares * (last - first), 0.005 * last))

    def age_at(self, margin_used: np.ndarray) -> np.ndarray:
        """The first age at each (campaigns, cells, any) share; the last age if not reached."""
        return _looked_up(self._ages_by_margin_used, np.sqrt(margin_used))

    def loss_at(self, age: np.ndarray) -> np.ndarray:
        """Each cell's loss at these (campaigns, cells, any) ages, constant beyond its record."""
        first, last = self.first_age[..., None], self.age[..., None]
        along = np.clip((age - first) / np.maximum(last - first, 1e-20), 0, 1)
        return _looked_up(self.loss, along ** np.float32(1 / SPACING))


def cell_tokens(cells: Traces) -> np.ndarray:
    """(campaigns, cells, CELL_INPUTS): the shape of each record, and how it was measured."""
    pooled = cells.loss.reshape(*cells.age.shape, -1, _POOLED).mean(axis=-1)
    steps = np.diff(SHARES.reshape(-1, _POOLED).mean(axis=1), prepend=np.float32(0))
    rates = np.diff(pooled, prepend=np.float32(0)) / steps
    roughness = np.abs(np.diff(cells.loss[..., ROWS // 4 :], 2)).mean(axis=-1)
    numbers = [
        cells.finished,
        np.log(cells.first_margin / 0.2),
        np.log(cells.margin_left / 0.05) / 2,
        2 * cells.margin_used,
        np.log(1.003 - cells.margin_used) / 2,
        _asinh_scaled(cells.loss[..., -1]),
        _asinh_scaled(cells.loss.min(axis=-1)),
        _asinh_scaled(cells.loss[..., -1] - cells.loss.min(axis=-1)),
        _asinh_scaled(cells.loss.max(axis=-1) - cells.loss[..., -1]),
        np.log(roughness / 1e-3 + 0.03) / 2,
        np.log(cells.count / 30) / 2,
        4 / cells.count,
        3 * cells.first_age / cells.age,
    ]
    series = [
        2 * pooled / cells.first_margin[..., None],
        _asinh_scaled(pooled),
        _asinh_scaled(rates),
        _asinh_scaled(cells.slopes),
        cells.linear_life / 2,
        np.diff(cells.linear_life),
    ]
    return _clipped(np.concatenate([np.stack(numbers, axis=-1), *series], axis=-1))


def pair_tokens(queries: Traces, context: Traces, relations: np.ndarray) -> np.ndarray:
    """(campaigns, queries, context, PAIR_INPUTS): each query compared with each context cell.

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
    used = np.minimum(own(queries.margin_used), other(context.margin_used))
    now, recent, halfway = (both("age_at", np.float32(each) * used) for each in (1, 0.8, 0.4))
    # Each pair above is (query, context). The ages below are the context cell's, as log ratios.
    age_at_equal_fade = np.log(now[1] / now[0])
    more_faded = other(context.margin_used) > own(queries.margin_used)
    age_after_equal_fade = (
        np.log(np.maximum(other(context.age) / now[1] - 1, 0) + 0.01) * more_faded
    )
    age_ratio = np.log(other(context.age) / own(queries.age))
    age_beyond_query = np.log(np.maximum(other(context.age) / own(queries.age) - 1, 0) + 0.01)

    def difference(values: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.asarray(2 * (_asinh_scaled(values[1]) - _asinh_scaled(values[0])))

    def time_since(earlier: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        mine, theirs = (np.maximum(1 - a / b, 0) + 0.01 for a, b in zip(earlier, now, strict=True))
        return np.asarray(np.log(theirs / mine))

    finished = other(context.finished)
    comparisons = [
        age_ratio,
        age_beyond_query / 2,
        finished * age_beyond_query / 2,
        difference(late),
        difference(early),
        difference((late[0] - middle[0], late[1] - middle[1])),
        difference((middle[0] - early[0], middle[1] - early[1])),
        more_faded,
        3 * (other(context.margin_used) - own(queries.margin_used)),
        age_at_equal_fade,
        np.abs(age_at_equal_fade),
        age_after_equal_fade / 2,
        finished * age_after_equal_fade / 2,
        time_since(recent),
        time_since(halfway),
        finished,
        np.arcsinh((other(context.first_margin) - own(queries.first_margin)) / 0.005) / 2,
        other(np.logaddexp(0, context.recent_linear_life)) + age_ratio,
        (other(context.recent_linear_life) - own(queries.recent_linear_life)) / 2,
    ]
    tokens = np.empty((PAIR_INPUTS, *age_ratio.shape), np.float32)
    for row, values in enumerate([*comparisons, *relations]):
        tokens[row] = values
    return np.moveaxis(_clipped(tokens), 0, -1)


def relations(queries: Labels, context: Labels) -> np.ndarray:
    """(7, campaigns, queries, context): how alike two cells' tests are.

    The rows are: same protocol, other protocol, other batch, any other text condition, any numeric
    condition known for both, their mean distance d, and exp(-3 d). Distances are in standard
    deviations of the context. No condition is identified, so a lab's may have any names.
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


def _asinh_scaled(loss: np.ndarray) -> np.ndarray:
    return np.asarray(np.arcsinh(loss / _SMALL_LOSS) / 3)


def _clipped(tokens: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(tokens, -_MAX_INPUT, _MAX_INPUT), np.float32)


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
