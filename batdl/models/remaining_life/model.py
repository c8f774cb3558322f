"""The model: it joins the histories, the forecaster, the extrapolation and the curve."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.curves.knee import knee_cycle
from batdl.errors import BatdlError
from batdl.features.covariates import Covariates
from batdl.features.curve_shape import reading_offsets
from batdl.features.trends import Features
from batdl.forecast import Forecast
from batdl.models.base import State
from batdl.models.campaign import CampaignModel
from batdl.models.ensemble.drivers import shapley_values, topics_of
from batdl.models.ensemble.encoding import join, take
from batdl.models.ensemble.explain import metrics
from batdl.models.ensemble.gaussian_process import GaussianProcess
from batdl.models.ensemble.member import Member
from batdl.models.ensemble.shapes import Shapes, draw_forecast
from batdl.models.ensemble.unstarted import Unstarted
from batdl.models.remaining_life import explain
from batdl.models.remaining_life.curve import as_observed, fit_shapes, predict_shapes
from batdl.models.remaining_life.extrapolation import PUBLIC_CAMPAIGNS
from batdl.models.remaining_life.forecaster import Forecaster, fit_forecaster
from batdl.models.remaining_life.history import (
    CURVE_SHAPE,
    features_at,
    history,
    merged,
    pack,
    thinned,
    unpack,
)
from batdl.models.remaining_life.interval import lives_of
from batdl.models.remaining_life.moments import age_grid, moments
from batdl.models.remaining_life.peers import Peers
from batdl.plots import Plot
from batdl.preprocess.labels import Example, Fade, observed_fade
from batdl.preprocess.repair import repair
from batdl.training.context import Context
from batdl.uncertainty.calibration import assign_folds, require_folds

_HALF_TRUSTED = 1.5  # finished cells: with so many, half of a forecast is still extrapolation


def _default_process() -> Member:
    covariates = ["conditions", "channel_level", "channel_rate", "channel_late_rate"]
    return GaussianProcess(
        power=-0.4,
        linear=["curve_rate", "shape_contrast", "runways", "capacity", "fade", *covariates],
        local=[
            *("curve_pace", "curve_pattern", "curve_bend", "shape_curvature"),
            *("first_shape_contrast", "fade+recent_fade", "fade_bend+opening_fade", "rise"),
            *("first_capacity", "runways", *covariates[:2], "channel_rate+channel_late_rate"),
        ],
    )


@dataclass(kw_only=True, eq=False)
class RemainingLife(CampaignModel):
    """Forecasts a cell of any age from its whole record, and learns from running cells too.

    It reads the first `early_cycles` discharge curves, and all of every other channel.

    Attributes:
        folds: Of the cross-validation that sets the stacking weights and the interval.
        trees: In the forest of the pooled members.
        process: The regressor of log life at each landmark age.
    """

    folds: int = 5
    trees: int = 64
    process: Member = field(default_factory=_default_process)

    fewest_cells: ClassVar[int] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_folds(self.folds)
        if not isinstance(self.trees, int) or self.trees < 1:
            raise BatdlError(f"model.trees must be a positive whole number, not {self.trees!r}.")

    @property
    def needs(self) -> tuple[str, ...]:
        return (CAPACITY,)

    @property
    def early_life(self) -> bool:
        return False

    @property
    def any_age(self) -> bool:
        return True

    @property
    def inputs_read(self) -> tuple[Sequence[str], Sequence[str]]:
        channels, conditions = super().inputs_read
        return (*channels, *[CAPACITY_CURVE] * (self._offsets_V is not None)), conditions

    def view(self, cell: Cell) -> Cell:
        view = super().view(cell)
        if CAPACITY_CURVE in view:
            curves = view[CAPACITY_CURVE]
            early = curves.rows(np.arange(len(curves)) < self.early_cycles)
            view = replace(view, channels={**view.channels, CAPACITY_CURVE: early})
        return repair(view)

    def shortcomings(self, view: Cell) -> list[str]:
        if reasons := super().shortcomings(view):
            return reasons
        capacity = view[CAPACITY]
        if len(capacity) < 2 or capacity.cycle[-1] <= 0:
            return ["its capacity has been measured only once"]
        if (health := capacity.values.max() / view.nominal_Ah) <= self.eol_fraction:
            return [
                f"it never exceeded {health:.0%} of its nominal capacity, so it began past end of "
                "life (check the nominal capacity, or use eol_reference=initial)"
            ]
        return []

    def updated(self, cells: Sequence[Cell], *, context: Context | None = None) -> Self:
        """A new model that has learned from this one's cells and from these.

        A cell that it has met before counts once, with its new record.
        """
        model = copy.copy(self)
        model._domain = None  # so that it is shown every channel
        usable = [cell for cell in cells if not model.why_not_train(cell)]
        later = [self._thinned(self._aligned(model.view(c)), self.fade(c)) for c in usable]
        examples = merged(unpack(self._histories, self.eol_fraction), later)
        domain = type(self.domain).of([each.cell for each in examples])
        model._domain = replace(domain, voltage_V=self.domain.voltage_V)
        model._learn(examples, context or Context())
        return model

    def backtest(self) -> list[explain.HeldOut]:
        """Each finished training cell's forecasts at many ages, made with its protocol held out."""
        return explain.held_out(self._backtest, self._histories["facts"])

    def plots(self) -> list[Plot]:
        return explain.plots(
            self.backtest(), self._forecaster, self._histories, self.domain.age_unit
        )

    def own_metrics(self, forecasts: Sequence[Forecast], fades: Sequence[Fade]) -> dict[str, float]:
        return metrics(forecasts, fades, self.early_cycles)

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        curved = [each.cell for each in train if CAPACITY_CURVE in each.cell]
        self._offsets_V = reading_offsets(curved) if 2 * len(curved) >= len(train) else None
        self._learn([self._thinned(each.cell, each.fade) for each in train], context)

    def _thinned(self, view: Cell, fade: Fade) -> Example:
        return thinned(history(view, self._offsets_V), fade.life, self.eol_fraction)

    def _learn(self, examples: list[Example], context: Context) -> None:
        self._histories = pack(examples)
        self._covariates = Covariates.of([each.cell.without([CURVE_SHAPE]) for each in examples])
        self._forecaster: Forecaster | None = None
        self._shapes: Shapes | None = None
        self._unstarted, self._backtest = None, np.empty((0, 6))
        grid = age_grid(examples, self.early_cycles)
        rows = moments(examples, grid, self.eol_fraction, self._measure)
        self._finished = 0 if rows is None else len(set(rows.cell[rows.final]))
        self._peers = None if rows is None else Peers.of(rows)
        if rows is None or not self._finished:
            return
        fold = assign_folds(examples, self.folds, context.seed)
        settings = self.process, self.trees, self.eol_fraction
        self._forecaster, growth, width, labels = fit_forecaster(
            examples, rows, grid[::2], fold, settings, context
        )
        self._unstarted = Unstarted.of(examples, self._covariates, *labels, fold)
        self._shapes = fit_shapes(examples, rows, growth)
        if self._finished > 1:
            ended = rows.rows(rows.final)
            blend = self._with_extrapolation(ended.features, growth[rows.final], width[rows.final])
            observed = ended.age * np.exp(ended.growth)
            lives = lives_of(ended.age, *blend)
            self._backtest = np.column_stack([ended.cell, ended.age, lives, observed])

    def _measure(self, cell: Cell, ages: np.ndarray) -> Features:
        curves = self._offsets_V is not None
        return features_at(cell, ages, self.eol_fraction, self._covariates, curves)

    def _growth(self, features: Features) -> tuple[np.ndarray, np.ndarray]:
        if self._forecaster is None:
            return PUBLIC_CAMPAIGNS(features)
        learned = self._forecaster.growth(features, self.process, self.eol_fraction)
        return self._with_extrapolation(features, *learned)

    def _with_extrapolation(
        self, features: Features, growth: np.ndarray, width: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A few finished cells are trusted only so far."""
        share = 1 / (1 + (self._finished / _HALF_TRUSTED) ** 2)
        plain, wide = PUBLIC_CAMPAIGNS(features)
        return growth + share * (plain - growth), np.sqrt(width**2 + share * (wide**2 - width**2))

    def _predict_started(self, cells: list[Cell]) -> list[Forecast]:
        fades = {cell: observed_fade(cell, self.eol_fraction) for cell in cells}
        running = [cell for cell in cells if fades[cell].life is None]
        found = dict(zip(running, self._predict_running(running) if running else [], strict=True))
        return [found.get(cell) or as_observed(cell, fades[cell]) for cell in cells]

    def _predict_running(self, cells: list[Cell]) -> list[Forecast]:
        histories = [history(cell, self._offsets_V) for cell in cells]
        features = join([self._measure(each, each[CAPACITY].cycle[-1:]) for each in histories])
        features["level"] = np.full((len(cells), 1), self.eol_fraction)
        age = features["age"][:, 0]
        growth, width = self._growth(features)
        lives, shapes = lives_of(age, growth, width), predict_shapes(self._shapes, features, growth)
        drivers: dict[str, np.ndarray] = {}
        if self._peers is not None:
            topics = topics_of(*self._peers.at_middle_age(), self._covariates)
            typical = self._peers.typical(age)
            drivers = shapley_values(lambda x: self._growth(x)[0], features, typical, topics)
        forecasts = []
        for row, cell in enumerate(cells):
            start = float(age[row]), float(features["capacity"][row, 0])
            drawn = draw_forecast(cell, list(shapes[row]), lives[row], start, self.eol_fraction)
            own, warning = take(features, slice(row, row + 1)), ""
            if self._peers is not None:
                warning = self._peers.warning(own, self._covariates.channels, cell.age_unit)
            alive = drawn.cycle <= max(drawn.life, drawn.cycle[0])
            forecasts.append(
                replace(
                    drawn,
                    age=start[0],
                    extrapolated=self._forecaster is None,
                    knee_cycle=knee_cycle(drawn.cycle[alive], drawn.capacity_Ah[alive]),
                    out_of_domain=warning,
                    drivers={topic: float(values[row]) for topic, values in drivers.items()},
                )
            )
        return forecasts

    def _state(self) -> State:
        parts = {"forecaster": self._forecaster, "shapes": self._shapes, "peers": self._peers}
        return {
            "offsets_V": self._offsets_V,
            "histories": self._histories,
            "finished": self._finished,
            "backtest": self._backtest,
        } | {name: part and asdict(part) for name, part in parts.items()}

    def _restore(self, state: State) -> None:
        self._offsets_V, self._histories = state["offsets_V"], state["histories"]
        self._finished, self._backtest = state["finished"], state["backtest"]
        self._forecaster = state["forecaster"] and Forecaster.restored(state["forecaster"])
        self._shapes = state["shapes"] and Shapes(**state["shapes"])
        self._peers = state["peers"] and Peers(**state["peers"])
