"""Learning from one campaign: its rows, the correction, the interval and the backtest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.forecast import INTERVAL, MEDIAN
from batdl.models.campaign_transformer.context import sample_of
from batdl.models.campaign_transformer.curves import lives_of
from batdl.models.campaign_transformer.network import widened
from batdl.models.ensemble.member import Member
from batdl.models.ensemble.unstarted import Unstarted
from batdl.models.remaining_life.correction import Correction, fit_corrections
from batdl.models.remaining_life.interval import Spread, log_life_left
from batdl.models.remaining_life.peers import Peers
from batdl.models.remaining_life.reading import Reader, Reading
from batdl.models.remaining_life.rows import Rows, age_grid, nearest, row_ages
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.uncertainty.calibration import NORMAL_BOUND, assign_folds, replicate_groups

_FEWEST_FINISHED = 8  # a limit: with fewer finished cells, the network answers alone
_MOST_CELLS = 400  # a limit on time: of a larger campaign, so many teach the regression
_MOST_ROWS = 3000  # a limit on time: with more, rows are taken at the landmarks' ages alone
_HALF_WEIGHT = 0.04  # a prior: a forecast log life with this standard deviation counts half
_BACKTEST_AT = np.array([0.25, 0.5, 0.75])  # shares of a finished cell's life


@dataclass(frozen=True)
class Settings:
    """Those of `RemainingLife`. The rows' ages pass through `anchor`."""

    folds: int
    trees: int
    process: Member
    anchor: float


@dataclass(frozen=True, eq=False)
class Learned:
    """Each part is None where the campaign has too little for it.

    Attributes:
        backtest: Rows of the cell's place, its age, the interval and life, and the observed life.
    """

    peers: Peers | None = None
    correction: Correction | None = None
    spread: Spread | None = None
    backtest: np.ndarray = field(default_factory=lambda: np.empty((0, 6)))

    def quantiles(self, reading: Reading, process: Member) -> np.ndarray:
        """The network's, moved to the regression's life and scaled to its errors out of fold."""
        if self.correction is None or self.spread is None:
            return reading.quantiles
        left = log_life_left(self.correction.log_life_ratio(reading.features, process))
        moved = reading.quantiles + (left - reading.quantiles[:, -1, MEDIAN])[:, None, None]
        return widened(moved, self.spread.at(reading.age)[:, None, None])


def learn(
    everyone: Sequence[Example],
    reader: Reader,
    settings: Settings,
    as_it_stood: Callable[[Example, float], Cell],
    context: Context,
) -> tuple[Learned, Unstarted | None]:
    """All that `RemainingLife` learns from these histories.

    Args:
        as_it_stood: A cell's history from its measurements up to an age alone.
    """
    chosen, grid = set(sample_of(everyone, _MOST_CELLS)), age_grid(everyone, settings.anchor)
    ages = {e: at for e in everyone if e in chosen and len(at := row_ages(e, grid))}
    if sum(map(len, ages.values())) > _MOST_ROWS:
        ages = {each: row_ages(each, grid[::2]) for each in ages}
    if not (examples := list(ages)):
        return Learned(), None
    group_of = dict(zip(everyone, replicate_groups(everyone), strict=True))
    groups = np.array([group_of[each] for each in examples])
    other_tests = groups[:, None] != [group_of[each] for each in reader.context.examples]
    reading = reader.at([each.cell for each in examples], list(ages.values()), other_tests)
    log_life, deviation = _labels(examples, reader)
    rows = _rows(reading, log_life, deviation)
    learned, finished = Learned(Peers.of(rows)), np.count_nonzero(deviation == 0)
    if not finished:
        return learned, None

    fold = assign_folds(examples, settings.folds, context.seed)
    in_folds = [learned] * (fold.max() + 1)
    if finished >= _FEWEST_FINISHED:
        whole, parts, held_out = fit_corrections(
            rows, grid[::2], fold, groups, settings.process, settings.trees, context
        )
        learned = replace(
            learned, correction=whole, spread=Spread.of(rows, held_out, grid[::2], groups)
        )
        in_folds = [replace(learned, correction=each) for each in parts]

    backtest, place = [learned.backtest], {each: index for index, each in enumerate(everyone)}
    for index, part in enumerate(in_folds):
        cuts = [
            (row, cut)
            for row in np.flatnonzero(fold == index)
            for age in _backtest_ages(examples[row])
            if CAPACITY in (cut := as_it_stood(examples[row], age))
        ]
        if own := [row for row, _ in cuts]:
            then = reader.now([cut for _, cut in cuts], other_tests[own])
            lives = lives_of(then.age, part.quantiles(then, settings.process)[:, -1, INTERVAL])
            places, observed = zip(
                *((place[examples[r]], examples[r].life) for r in own), strict=True
            )
            backtest.append(np.column_stack([places, then.age, lives, observed]))
    unstarted = Unstarted.of(examples, reader.covariates, log_life, _weight(deviation), fold)
    return replace(learned, backtest=np.vstack(backtest)), unstarted


def _labels(examples: Sequence[Example], reader: Reader) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log life, and its standard deviation. A running cell's are the network's."""
    log_life = np.log([each.fade.life or 1 for each in examples])
    deviation = np.zeros(len(examples))
    if running := [row for row, each in enumerate(examples) if each.fade.life is None]:
        now = reader.now([examples[row].cell for row in running])
        log_life[running] = np.log(lives_of(now.age, now.features["network"])[:, 0])
        deviation[running] = _deviation(now)
    return log_life, deviation


def _rows(reading: Reading, log_life: np.ndarray, deviation: np.ndarray) -> Rows:
    """A running cell's row teaches only as far as the cell has shown more since the row's age."""
    own = deviation[reading.cell]
    shown_since = np.clip(1 - own / _deviation(reading), 0, 1) ** 2
    weight = _weight(own) * shown_since
    return Rows(reading.features, reading.cell, log_life[reading.cell], weight, own == 0)


def _deviation(reading: Reading) -> np.ndarray:
    low, _, high = np.log(lives_of(reading.age, reading.quantiles[:, -1, INTERVAL])).T
    return np.asarray(np.maximum((high - low) / 2 / NORMAL_BOUND, 1e-9))


def _weight(deviation: np.ndarray) -> np.ndarray:
    """The inverse variance of a label, beside that of an observed life."""
    return np.asarray(1 / (1 + (deviation / _HALF_WEIGHT) ** 2))


def _backtest_ages(example: Example) -> list[float]:
    """A finished cell's measurements nearest to `_BACKTEST_AT`, from its second on."""
    life, ages = example.fade.life or 0, example.cell[CAPACITY].cycle[1:]
    ages = ages[(ages > 0) & (ages < life)]
    return nearest(ages, life * _BACKTEST_AT).tolist() if len(ages) else []
