"""A search space, written in Hydra's override grammar, and the next point to try in it."""

from __future__ import annotations

import itertools
import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import optuna
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override, RangeSweep
from optuna.distributions import (
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    distribution_to_json,
)
from optuna.trial import FrozenTrial, Trial

from batdl.compat.ensemble.settings import as_typed
from batdl.errors import BatdlError

Point = dict[str, Any]
Distribution = CategoricalDistribution | FloatDistribution | IntDistribution

SAMPLERS = ("tpe", "random", "grid")
_NOT_SEARCHED = ("data", "split", "seed", "repeats", "eol_fraction")
_DRAWS = 30  # a limit: the random tries to find a point that no trial has had


@dataclass(frozen=True)
class Space:
    """The keys that vary, and the overrides that every trial shares."""

    distributions: dict[str, Distribution]
    fixed: list[str]

    @classmethod
    def parse(cls, params: Mapping[str, Any], arguments: Sequence[str]) -> Space:
        """The sweep config's `params`, which the command line's overrides add to or replace."""
        words = [*(f"{key}={value}" for key, value in params.items()), *as_typed(arguments)]
        latest = {o.key_or_group: o for o in OverridesParser.create().parse_overrides(words)}
        varied = [override for override in latest.values() if override.is_sweep_override()]
        for override in varied:
            if override.key_or_group.partition(".")[0] in _NOT_SEARCHED:
                raise BatdlError(
                    f"A study cannot search over {override.key_or_group}: its trials would not be "
                    "comparable. Fix it to one value, or run a plain grid without sweep=."
                )
        if not varied:
            raise BatdlError(
                "The search space is empty. Choose a model's own with sweep=MODEL, or give one, "
                "such as 'model.training.optimizer.lr=tag(log,interval(1e-4,1e-2))'."
            )
        return cls(
            {override.get_key_element(): _distribution(override) for override in varied},
            [str(o.input_line) for o in latest.values() if not o.is_sweep_override()],
        )

    def overrides(self, point: Point) -> list[str]:
        """The point comes from the study's database, which must not add overrides of its own."""
        for key, value in point.items():
            each = self.distributions.get(key)
            listed = isinstance(each, CategoricalDistribution) and value in each.choices
            if each is None or not (listed or isinstance(value, int | float)):
                raise BatdlError(
                    f"The study holds {key}={value}, which is not in its search space."
                )
        return [*self.fixed, *(f"{key}={value}" for key, value in point.items())]

    def apply(self, trial: Trial) -> None:
        """Make the point that was queued for a trial its `params`."""
        for key, each in self.distributions.items():
            if isinstance(each, CategoricalDistribution):
                trial.suggest_categorical(key, each.choices)
            elif isinstance(each, IntDistribution):
                trial.suggest_int(key, each.low, each.high, step=each.step, log=each.log)
            else:
                trial.suggest_float(key, each.low, each.high, log=each.log)

    def describe(self) -> list[Any]:
        """The space as plain values, to compare with a stored one."""
        return [
            [key, json.loads(distribution_to_json(each))]
            for key, each in sorted(self.distributions.items())
        ]

    def corner(self) -> Point:
        """The point at which every key has its first value."""
        return {
            key: each.choices[0] if isinstance(each, CategoricalDistribution) else each.low
            for key, each in self.distributions.items()
        }

    def size(self) -> float:
        """The number of points; infinite if a key is continuous."""
        options = [_options(each) for each in self.distributions.values()]
        return math.prod(math.inf if values is None else len(values) for values in options)

    def propose(self, sampler: str, seed: int, trials: Sequence[FrozenTrial]) -> Point | None:
        """A point that no trial has, or None if there is none left.

        The draw depends only on the seed and the trials so far, so a resumed study goes on as an
        uninterrupted one would have.
        """
        tried = [trial.params for trial in trials]
        candidates = itertools.chain(
            () if sampler == "grid" else self._draws(sampler, seed, trials),
            self._grid() if self.size() < math.inf else (),
        )
        return next((point for point in candidates if point not in tried), None)

    def _draws(self, sampler: str, seed: int, trials: Sequence[FrozenTrial]) -> Iterator[Point]:
        seed = zlib.crc32(f"{seed}/{len(trials)}".encode())
        if sampler == "tpe":
            history = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
            history.add_trials(trials)
            yield history.ask(dict(self.distributions)).params
        blank = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=seed))
        for _ in range(_DRAWS):
            yield blank.ask(dict(self.distributions)).params

    def _grid(self) -> Iterator[Point]:
        options = [_options(each) or () for each in self.distributions.values()]
        for values in itertools.product(*options):
            yield dict(zip(self.distributions, values, strict=True))


def _options(distribution: Distribution) -> Sequence[Any] | None:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices
    if isinstance(distribution, IntDistribution):
        return range(distribution.low, distribution.high + 1, distribution.step)
    return None


def _distribution(override: Override) -> Distribution:
    sweep = override.value()
    try:
        if isinstance(sweep, IntervalSweep):
            assert sweep.start is not None and sweep.end is not None
            log = "log" in sweep.tags
            if isinstance(sweep.start, int) and isinstance(sweep.end, int):
                return IntDistribution(sweep.start, sweep.end, log=log)
            return FloatDistribution(sweep.start, sweep.end, log=log)
        values = list(override.sweep_iterator())
        if isinstance(sweep, RangeSweep) and values and all(type(v) is int for v in values):
            steps = sweep.range()
            assert isinstance(steps, range)
            return IntDistribution(min(steps), max(steps), step=abs(steps.step))
        words = override.sweep_string_iterator()  # lists and text are kept as they are typed
        return CategoricalDistribution(
            [v if isinstance(v, int | float) else w for v, w in zip(values, words, strict=True)]
        )
    except ValueError as error:
        raise BatdlError(f"{override.input_line} is no range to search: {error}") from error
