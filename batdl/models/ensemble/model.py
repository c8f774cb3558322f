"""The model that we recommend: it joins the signs, the members, the interval and the curve."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.errors import BatdlError
from batdl.features.trends import Signs, measure, pause_cycles, reading_offsets
from batdl.forecast import Forecast
from batdl.models.base import Model, State
from batdl.models.ensemble import explain
from batdl.models.ensemble.blend import Blend
from batdl.models.ensemble.censoring import complete
from batdl.models.ensemble.drivers import shapley_values
from batdl.models.ensemble.encoding import Blocks, Encoder, take
from batdl.models.ensemble.held_out import batch_shifts, fit_members
from batdl.models.ensemble.member import Member
from batdl.models.ensemble.novelty import Novelty
from batdl.models.ensemble.shapes import Shapes, shape_inputs
from batdl.models.life import hold_within, life_bounds
from batdl.plots import Exhibit
from batdl.preprocess.labels import Example, Fade
from batdl.preprocess.repair import list_cycles
from batdl.training.context import Context
from batdl.uncertainty.calibration import assign_folds, kin, require_folds

log = logging.getLogger(__name__)

_LIFE_MARGIN = 1.15  # a forecast this far outside the training lives is out of domain


@dataclass(kw_only=True, eq=False)
class Ensemble(Model):
    """Life with an interval, the curve with a band, the knee, and a warning when out of domain.

    Attributes:
        members: By name. One that is set to None is left out.
        folds: Of the cross-validation that sets the weights and the interval.
        curves: Read discharge curves if most training cells have them. False: capacity alone.
    """

    members: Mapping[str, Member | None]
    folds: int = 8
    curves: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_folds(self.folds)
        self._members = {name: each for name, each in self.members.items() if each is not None}
        if wrong := [name for name, each in self._members.items() if not isinstance(each, Member)]:
            raise BatdlError(f"model.members.{wrong[0]} must be a member with a _target_, or null.")
        priors = [(each.near, each.far) for each in self._members.values()]
        if not all(isinstance(w, int | float) and w >= 0 for pair in priors for w in pair):
            raise BatdlError("A member's near and far must be numbers of zero or more.")
        self._priors = np.array(priors, dtype=float).reshape(-1, 2).T
        if not self._priors.any(axis=1).all():
            raise BatdlError("The ensemble needs a member with near > 0 and one with far > 0.")
        self._offsets_V: np.ndarray | None = None
        self._met: Signs | None = None
        self._batches: list[str] = []

    @property
    def needs(self) -> tuple[str, ...]:
        """Capacity, and the discharge curves too once it has been fitted to them."""
        return (CAPACITY,) if self._offsets_V is None else (CAPACITY, CAPACITY_CURVE)

    @property
    def reads(self) -> tuple[str, ...]:
        return (CAPACITY, CAPACITY_CURVE) if self.curves else (CAPACITY,)

    @property
    def uses_censored(self) -> bool:
        return True

    def view(self, cell: Cell) -> Cell:
        view = super().view(cell)
        if CAPACITY in view and len(pauses := pause_cycles(view, self.early_cycles)):
            note = f"took out the jump in capacity, as after a pause, at {list_cycles(pauses)}"
            return replace(view, notes=(*view.notes, note))
        return view

    def meet(self, views: Sequence[Cell]) -> None:
        """Count cells like these as in domain from now on, and their batches as known."""
        self._batches = sorted({*self._batches, *(view.batch for view in views)})
        signs = self._measure([self._aligned(view) for view in views])
        met = self._met or take(signs, slice(0))
        self._met = {name: np.vstack([met[name], signs[name]]) for name in signs}

    def exhibits(self) -> list[Exhibit]:
        signs = take(self._signs, slice(None, None, -(-len(self._kin) // explain.MOST_CELLS)))
        drivers = self._drivers(signs, self._novelty.of(signs))
        return explain.exhibits(list(self._members), self._blend, self._record, drivers)

    def own_metrics(self, forecasts: Sequence[Forecast], fades: Sequence[Fade]) -> dict[str, float]:
        return explain.metrics(forecasts, fades, self.early_cycles)

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        train = self._choose_channels(train)
        self._met, self._batches = None, sorted({each.cell.batch for each in train})
        self._know(self._measure([each.cell for each in train]), kin(train))
        blocks = self._encoder.guarded(self._signs)
        finished = np.array([each.fade.life is not None for each in train])
        known = np.log([each.fade.life or each.fade.last_cycle for each in train])
        # The member most trusted far from the data fills in lives and tries out whole batches.
        plain = max(self._members.values(), key=lambda member: member.far)
        quiet = replace(context, progress=None)
        log_life, weights = complete(plain, blocks, known, finished, quiet.stage("censored"))
        batch = np.array([each.cell.batch for each in train])
        shifts = batch_shifts(plain, blocks, log_life, weights, batch, quiet.stage("batches"))

        fold = assign_folds(train, self.folds, context.seed)
        self._fits, votes = fit_members(self._members, blocks, log_life, weights, fold, context)
        novelty = self._novelty.own
        # A censored cell shows an error only if it has outlived its forecast.
        shown = finished | (known > np.median(votes, axis=1))
        self._blend = Blend.of(votes[shown], log_life[shown], novelty[shown], self._priors, shifts)
        self._record = explain.Record(
            votes[shown],
            log_life[shown],
            novelty[shown],
            finished=int(finished.sum()),
            censored=int((~finished).sum()),
            curves=self._offsets_V is not None,
        )

        ended = [each for each in train if each.fade.life is not None]
        inputs = shape_inputs(self._signs, blocks, self._blend.log_life(votes, novelty))
        self._shapes = Shapes.of(ended, inputs[finished], self.early_cycles)
        shortest, longest = life_bounds(ended, self.early_cycles)
        self._bounds = [shortest, longest * float(np.exp(known.max() - known[finished].max()))]

    def _choose_channels(self, train: list[Example]) -> list[Example]:
        """Decide whether to read curves, and return the cells that have all that is read."""
        self._offsets_V = np.zeros(0)  # so that `shortcomings` asks for curves
        lacks = {each: self.shortcomings(each.cell) for each in train}
        whole = [each for each in train if not lacks[each]]
        finished = sum(each.fade.life is not None for each in whole)
        if 2 * len(whole) < len(train) or finished < self.fewest_cells:
            self._offsets_V = None
            return train
        for each, reasons in lacks.items():
            if reasons:
                log.warning("Left out %s: %s.", each.cell.cell_id, "; ".join(reasons))
        self._offsets_V = reading_offsets([each.cell for each in whole])
        return whole

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        signs = self._measure(cells)
        blocks, novelty = self._encoder.guarded(signs), self._novelty.of(signs)
        votes = self._votes(blocks)
        log_life = self._blend.log_life(votes, novelty)
        new_batch = np.array([cell.batch not in self._batches for cell in cells])
        reach = np.exp(self._blend.half_width(votes, novelty, new_batch))
        shapes = self._shapes.predict(shape_inputs(signs, blocks, log_life))
        drivers = self._drivers(signs, novelty)
        strange = novelty > self._novelty.limit
        if self._met is not None:
            strange &= ~self._novelty.resembles(signs, self._met)

        forecasts = []
        for row, cell in enumerate(cells):
            life, held = hold_within(cell, float(log_life[row]), self._bounds)
            low = max(life / float(reach[row]), self.early_cycles + 1.0)
            lives = low, life, life * float(reach[row])
            reasons = [
                self._novelty.reason(take(signs, slice(row, row + 1))) if strange[row] else "",
                held or self._beyond_lives(life),
            ]
            forecasts.append(
                replace(
                    self._shapes.forecast(
                        cell, shapes[row], lives, self.early_cycles, self.eol_fraction
                    ),
                    out_of_domain="; ".join(filter(None, reasons)),
                    drivers={topic: float(values[row]) for topic, values in drivers.items()},
                )
            )
        return forecasts

    def _measure(self, cells: Sequence[Cell]) -> Signs:
        return measure(cells, self.early_cycles, self.eol_fraction, self._offsets_V)

    def _know(self, signs: Signs, kin: np.ndarray) -> None:
        self._signs, self._kin = signs, kin
        self._encoder = Encoder(signs)
        self._novelty = Novelty(self._encoder, signs, kin)

    def _votes(self, blocks: Blocks) -> np.ndarray:
        return np.column_stack(
            [member.predict(self._fits[name], blocks) for name, member in self._members.items()]
        )

    def _drivers(self, signs: Signs, novelty: np.ndarray) -> dict[str, np.ndarray]:
        def log_life(mixed: Signs) -> np.ndarray:
            return self._blend.log_life(self._votes(self._encoder.guarded(mixed)), novelty)

        return shapley_values(log_life, signs, self._encoder.signs.median)

    def _beyond_lives(self, life: float) -> str:
        shortest, _, longest = np.exp(self._blend.span)
        if shortest / _LIFE_MARGIN <= life <= longest * _LIFE_MARGIN:
            return ""
        return f"its forecast is outside the training lives, {shortest:.0f} to {longest:.0f} cycles"

    def _state(self) -> State:
        return {
            "offsets_V": self._offsets_V,
            "signs": self._signs,
            "kin": self._kin,
            "met": self._met,
            "batches": self._batches,
            "members": self._fits,
            "blend": asdict(self._blend),
            "shapes": asdict(self._shapes),
            "bounds": self._bounds,
            "record": asdict(self._record),
        }

    def _restore(self, state: State) -> None:
        self._offsets_V, self._met = state["offsets_V"], state["met"]
        self._batches = state["batches"]
        self._know(state["signs"], state["kin"])
        self._fits, self._bounds = state["members"], state["bounds"]
        self._blend, self._shapes = Blend(**state["blend"]), Shapes(**state["shapes"])
        self._record = explain.Record(**state["record"])
