"""The early-life model that we recommend: features, members, an interval and a curve."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import compress

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.curves.shape import fade_shape, last_measured
from batdl.errors import BatdlError
from batdl.features.covariates import Covariates
from batdl.features.curve_shape import reading_offsets
from batdl.features.trends import Features, last_health, measure, rest_cycles
from batdl.forecast import Forecast
from batdl.models.base import State
from batdl.models.campaign import CampaignModel
from batdl.models.ensemble import explain
from batdl.models.ensemble.drivers import shapley_values, topics_of
from batdl.models.ensemble.encoding import Blocks, Encoder, join, take
from batdl.models.ensemble.fitting import fit_stack
from batdl.models.ensemble.imputation import with_imputed_curves
from batdl.models.ensemble.member import Member, grouped, require_blocks
from batdl.models.ensemble.novelty import Novelty
from batdl.models.ensemble.shapes import Shapes, draw_forecast
from batdl.models.ensemble.stacking import Stack
from batdl.models.ensemble.unstarted import Unstarted
from batdl.models.life import hold_within, life_bounds
from batdl.plots import Plot
from batdl.preprocess.labels import Example, Fade
from batdl.preprocess.repair import list_cycles
from batdl.preprocess.window import too_few_check_ups
from batdl.training.context import Context
from batdl.uncertainty.calibration import conformal_bound, replicate_groups, require_folds

log = logging.getLogger(__name__)

_LIFE_MARGIN = 1.15  # a forecast this far outside the training lives is out of domain
_SHAPE_BLOCKS = ("fade", "fade_bend", "curve_pace", "curve_bend", "shape", "shape_contrast")
_FORMER_KEYS = {"signs": "features", "kin": "groups", "blend": "stack", "votes": "by_member"}


@dataclass(kw_only=True, eq=False)
class Ensemble(CampaignModel):
    """Life with an interval, the curve with a band, the knee, and a warning when out of domain.

    Attributes:
        members: By name. One that is set to None is left out.
        folds: Of the cross-validation that sets the stacking weights and the interval.
    """

    members: Mapping[str, Member | None]
    folds: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        require_folds(self.folds)
        self._members = {name: each for name, each in self.members.items() if each is not None}
        if wrong := [name for name, each in self._members.items() if not isinstance(each, Member)]:
            raise BatdlError(f"model.members.{wrong[0]} must be a member with a _target_, or null.")
        for member in self._members.values():
            require_blocks("requires", member.requires)
        priors = np.array([each.priors for each in self._members.values()]).reshape(-1, 2)
        if not priors.any(axis=0).all():
            raise BatdlError(
                "The ensemble needs a member whose prior_weight is above zero, and one whose "
                "prior_weight_out_of_domain is."
            )
        self._offsets_V: np.ndarray | None = None
        self._met: Features | None = None
        self._batches: list[str] = []

    @property
    def needs(self) -> tuple[str, ...]:
        return (CAPACITY,)

    @property
    def inputs_read(self) -> tuple[Sequence[str], Sequence[str]]:
        (capacity, *channels), conditions = super().inputs_read
        return (capacity, *[CAPACITY_CURVE] * (self._offsets_V is not None), *channels), conditions

    def view(self, cell: Cell) -> Cell:
        view = super().view(cell)
        if CAPACITY in view and len(rests := rest_cycles(view, self.early_cycles)):
            note = f"took out the jump in capacity, as after a rest, at {list_cycles(rests)}"
            return replace(view, notes=(*view.notes, note))
        return view

    def too_few_rows(self, view: Cell, name: str) -> str:
        return too_few_check_ups(view, name, self.early_cycles)

    def _why_no_curves(self, view: Cell) -> str:
        if reason := super()._why_no_curves(view):
            return reason
        return "it has too few in the early window" * bool(self.too_few_rows(view, CAPACITY_CURVE))

    def meet(self, views: Sequence[Cell]) -> None:
        """Count cells like these as in domain from now on, and their batches as known."""
        self._batches = sorted({*self._batches, *(view.batch for view in views)})
        features = self._measure([self._aligned(view) for view in views])
        self._met = join([self._met, features]) if self._met else features
        self._domain = self.domain.widened(views)

    def plots(self) -> list[Plot]:
        step = -(-len(self._groups) // explain.MOST_CELLS)
        features = take(self._features, slice(None, None, step))
        drivers = self._drivers(features, self._novelty.of(features))
        return explain.plots(list(self._fits), self._stack, self._record, drivers)

    def own_metrics(self, forecasts: Sequence[Forecast], fades: Sequence[Fade]) -> dict[str, float]:
        return explain.metrics(forecasts, fades, self.early_cycles)

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        train = self._choose_channels(train)
        cells = [each.cell for each in train]
        self._covariates = Covariates.of(cells)
        self._met, self._batches = None, sorted({cell.batch for cell in cells})
        self._protocols = sorted({cell.protocol for cell in cells} - {""})
        self._know(self._measure(cells), replicate_groups(train))
        blocks, novelty = self._encoder.guarded(self._features), self._novelty.own
        fit = fit_stack(self._members, train, blocks, novelty, self.folds, context)
        self._fits, self._stack, self._log_life = fit.members, fit.stack, fit.log_life
        self._unstarted = Unstarted.of(train, self._covariates, fit.log_life, fit.weights, fit.fold)

        ended = [each for each in train if each.fade.life is not None]
        finished = np.array([each.fade.life is not None for each in train])
        self._record = explain.Record(
            fit.by_member[fit.scored],
            fit.log_life[fit.scored],
            novelty[fit.scored],
            finished=len(ended),
            censored=len(train) - len(ended),
            curves=self._offsets_V is not None,
        )
        inputs = _shape_inputs(self._features, blocks, fit.stack.log_life(fit.by_member, novelty))
        shapes = np.array([fade_shape(each, self.early_cycles) for each in ended])
        self._shapes = Shapes.of(shapes, inputs[finished])
        shortest, longest = life_bounds(ended, self.early_cycles)
        known = np.array([each.fade.life or each.fade.last_cycle for each in train])
        self._bounds = [shortest, longest * float(known.max() / known[finished].max())]

    def _choose_channels(self, train: list[Example]) -> list[Example]:
        """Decide whether to read curves, and return the cells that have all that is read."""
        lacks = {each: self._why_no_curves(each.cell) for each in train}
        whole = [each for each in train if not lacks[each]]
        finished = sum(each.fade.life is not None for each in whole)
        if 2 * len(whole) < len(train) or finished < self.fewest_cells:
            self._offsets_V = None
            return train
        for each, reason in lacks.items():
            if reason:
                name = each.cell.cell_id
                log.warning("Left out %s: the model learns from curves, and %s.", name, reason)
        self._offsets_V = reading_offsets([each.cell for each in whole])
        return whole

    def _predict_started(self, cells: list[Cell]) -> list[Forecast]:
        features = self._measure(cells)
        blocks, novelty = self._encoder.guarded(features), self._novelty.of(features)
        by_member = self._by_member(blocks)
        log_life = self._stack.log_life(by_member, novelty)
        new_batch = np.array([cell.batch not in self._batches for cell in cells])
        replicate = np.isin([cell.protocol for cell in cells], self._protocols)
        half_width = self._stack.half_width(by_member, novelty, new_batch, replicate)
        if (imputed := self._lack_curves(cells)).any():
            half_width = np.hypot(half_width, imputed * self._imputation_error())
        reach = np.exp(half_width)
        shapes = self._shapes.predict(_shape_inputs(features, blocks, log_life))
        drivers = self._drivers(features, novelty)
        strange = novelty > self._novelty.limit
        if self._met is not None:
            strange &= ~self._novelty.resembles(features, self._met)

        forecasts, channels = [], self._covariates.channels
        for row, cell in enumerate(cells):
            life, held = hold_within(cell, float(log_life[row]), self._bounds)
            lives = max(life / reach[row], self.early_cycles + 1.0), life, life * reach[row]
            own = take(features, slice(row, row + 1))
            reasons = [
                self._novelty.reason(own, channels, cell.age_unit) if strange[row] else "",
                held or self._beyond_lives(life, cell.age_unit),
            ]
            age = last_measured(cell[CAPACITY].cycle, self.early_cycles)
            edges = [shapes[row] + side * self._shapes.error for side in (-1, 0, 1)]
            start = age, last_health(cell, self.early_cycles)
            forecasts.append(
                replace(
                    draw_forecast(cell, edges, lives, start, self.eol_fraction),
                    out_of_domain="; ".join(filter(None, reasons)),
                    drivers={topic: float(values[row]) for topic, values in drivers.items()},
                )
            )
        return forecasts

    def _lack_curves(self, cells: Sequence[Cell]) -> np.ndarray:
        read = self._offsets_V is not None
        return np.array([read and bool(self._why_no_curves(cell)) for cell in cells])

    def _measure(self, cells: Sequence[Cell]) -> Features:
        def measured(rows: np.ndarray, offsets_V: np.ndarray | None) -> Features:
            chosen = list(compress(cells, rows))
            return measure(
                chosen, self.early_cycles, self.eol_fraction, offsets_V, self._covariates
            )

        lack = self._lack_curves(cells)
        parts = [] if lack.all() else [measured(~lack, self._offsets_V)]
        if lack.any():
            parts.append(with_imputed_curves(measured(lack, None), self._features, self._encoder))
        return take(join(parts), np.argsort(np.argsort(lack, kind="stable")))

    def _imputation_error(self) -> float:
        """The 90% bound of the change in a training cell's log life, if its curves are imputed."""
        replicates = self._groups[:, None] == self._groups
        imputed = with_imputed_curves(self._features, self._features, self._encoder, replicates)
        with_own, without = (
            self._stack.log_life(self._by_member(self._encoder.guarded(each)), self._novelty.own)
            for each in (self._features, imputed)
        )
        return conformal_bound(without - with_own)

    def _know(self, features: Features, groups: np.ndarray) -> None:
        self._features, self._groups = features, groups
        self._encoder = Encoder(features)
        self._novelty = Novelty(self._encoder, features, groups)

    def _by_member(self, blocks: Blocks) -> np.ndarray:
        return np.column_stack(
            [self._members[name].predict(fit, blocks) for name, fit in self._fits.items()]
        )

    def _drivers(self, features: Features, novelty: np.ndarray) -> dict[str, np.ndarray]:
        def log_life(mixed: Features) -> np.ndarray:
            return self._stack.log_life(self._by_member(self._encoder.guarded(mixed)), novelty)

        topics = topics_of(self._features, self._log_life, self._covariates)
        return shapley_values(log_life, features, self._encoder.features.median, topics)

    def _beyond_lives(self, life: float, unit: str) -> str:
        shortest, _, longest = np.exp(self._stack.span)
        if shortest / _LIFE_MARGIN <= life <= longest * _LIFE_MARGIN:
            return ""
        return f"its forecast is outside the training lives, {shortest:.0f} to {longest:.0f} {unit}"

    def _state(self) -> State:
        return {
            "offsets_V": self._offsets_V,
            "features": self._features,
            "log_life": self._log_life,
            "groups": self._groups,
            "met": self._met,
            "batches": self._batches,
            "protocols": self._protocols,
            "members": self._fits,
            "stack": asdict(self._stack),
            "shapes": asdict(self._shapes),
            "bounds": self._bounds,
            "record": asdict(self._record),
        }

    def _restore(self, state: State) -> None:
        state = _renamed(state)
        self._offsets_V, self._met = state["offsets_V"], state["met"]
        self._batches, self._protocols = state["batches"], state.get("protocols", [])
        self._know(state["features"], state["groups"])
        self._fits, self._bounds = state["members"], state["bounds"]
        self._stack, self._shapes = Stack(**state["stack"]), Shapes(**state["shapes"])
        self._record = explain.Record(**_renamed(state["record"]))
        self._log_life = state.get("log_life", self._record.log_life)


def _renamed(state: State) -> State:
    return {_FORMER_KEYS.get(key, key): value for key, value in state.items()}


def _shape_inputs(features: Features, blocks: Blocks, log_life: np.ndarray) -> np.ndarray:
    """Besides the blocks: life, and how much of the fade the early rate alone would explain."""
    steady = np.minimum(np.exp(log_life - features["runway"][:, 0]), 2)
    return np.column_stack([4 * log_life, 8 * steady, *grouped(blocks, _SHAPE_BLOCKS)])
