"""Models that read an `AgeGrid`: always, or where a campaign lacks their paper's inputs."""

from __future__ import annotations

import logging
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Protocol, Self, runtime_checkable

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.errors import BatdlError
from batdl.features.age_grid import AgeGrid
from batdl.features.covariates import other_channels
from batdl.forecast import Forecast
from batdl.models.base import Model, State
from batdl.preprocess.labels import Example
from batdl.preprocess.window import FEWEST_CYCLES, too_few_check_ups, too_few_cycles
from batdl.training.context import Context

log = logging.getLogger(__name__)

INPUT_SETS = ("auto", "paper", "campaign")
NOT_THE_PAPERS = (
    "These are not the paper's inputs. In their place the network reads the conditions, and the "
    "capacity, check-up curves and other channels that the cells have, on a common grid of ages."
)


@runtime_checkable
class ChoosesInputs(Protocol):
    """A model that must know which channels a campaign has, before it can judge a cell."""

    def choose_inputs(self, cells: Sequence[Cell]) -> str | None: ...


def choose_inputs(model: Model, cells: Sequence[Cell], *, quiet: bool = False) -> str | None:
    """Let a paper's model settle on `paper` or `campaign` inputs. None for any other model."""
    chosen = model.choose_inputs(cells) if isinstance(model, ChoosesInputs) else None
    if chosen == "campaign" and not quiet:
        log.warning("%s", NOT_THE_PAPERS)
    return chosen


@dataclass(kw_only=True, eq=False)
class GridModel(Model):
    """Takes check-ups at any spacing, and fits `grid` to the training cells before it learns."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._grid: AgeGrid | None = None
        self._on_grid = True

    @property
    def grid(self) -> AgeGrid:
        """The inputs that the training cells had."""
        assert self._grid is not None
        return self._grid

    @property
    def needs(self) -> tuple[str, ...]:
        return (CAPACITY,)

    @property
    def inputs_read(self) -> tuple[Sequence[str], Sequence[str]]:
        if self._grid is None:
            return super().inputs_read
        return self._grid.channels, tuple(self._grid.covariates.conditions)

    def channels_shown(self, cell: Cell) -> tuple[str, ...]:
        if not self._on_grid:
            return super().channels_shown(cell)
        return tuple(dict.fromkeys((*self.reads, CAPACITY_CURVE, *other_channels(cell))))

    def too_few_rows(self, view: Cell, name: str) -> str:
        if not self._on_grid:
            return super().too_few_rows(view, name)
        return too_few_check_ups(view, name, self.early_cycles)

    def _new_grid(self, train: list[Example]) -> AgeGrid:
        return AgeGrid.of([example.cell for example in train], self.early_cycles)

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        self._grid = self._new_grid(train) if self._on_grid else None
        super()._fit(train, val, context)  # type: ignore[safe-super]

    def predict_views(self, views: Sequence[Cell]) -> list[Forecast]:
        forecasts = super().predict_views(views)
        if self._grid is None:
            return forecasts
        warned = []
        for view, forecast in zip(views, forecasts, strict=True):
            own = [forecast.out_of_domain] if forecast.out_of_domain else []
            reasons = [*self.domain.warnings(view), *self._grid.missing(view), *own]
            warned.append(replace(forecast, out_of_domain="; ".join(reasons) or None))
        return warned

    def state(self) -> State:
        return super().state() | ({"grid": asdict(self._grid)} if self._grid else {})

    def restore(self, state: State) -> Self:
        self._on_grid = "grid" in state
        self._grid = AgeGrid.restored(state["grid"]) if self._on_grid else None
        return super().restore(state)


@dataclass(kw_only=True, eq=False)
class PaperModel(GridModel):
    """Reads its paper's inputs where the cells have them, and an `AgeGrid` where they do not.

    Attributes:
        input_set: `paper` refuses cells without the paper's inputs, and `campaign` always reads
            the grid. `auto` is `paper` if half of the cells that span the early window have those
            inputs, or Q(V) at every cycle.
    """

    input_set: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.input_set not in INPUT_SETS:
            raise BatdlError(
                f"model.input_set must be one of {', '.join(INPUT_SETS)}, not {self.input_set!r}."
            )
        self._on_grid = self.input_set == "campaign"

    @property
    @abstractmethod
    def paper_needs(self) -> tuple[str, ...]:
        """The channels that the paper's inputs are made from."""

    @property
    def can_read_grid(self) -> bool:
        """False for a model that makes no sense without the paper's inputs."""
        return True

    @property
    def needs(self) -> tuple[str, ...]:
        return super().needs if self._on_grid else self.paper_needs

    def choose_inputs(self, cells: Sequence[Cell]) -> str:
        """Settle the input set for the next fit, from which channels were measured and when."""
        self._on_grid = self.input_set == "campaign"
        if self.input_set == "auto" and self.can_read_grid and self.early_life:
            windows = [
                cell.until(self.early_cycles, (*self.reads, CAPACITY_CURVE)) for cell in cells
            ]
            have = [
                self._has_paper_inputs(window)
                for window in windows
                if CAPACITY in window and not too_few_check_ups(window, CAPACITY, self.early_cycles)
            ]
            self._on_grid = 2 * sum(have) < len(have)
        return "campaign" if self._on_grid else "paper"

    def fit(
        self, train: Sequence[Cell], val: Sequence[Cell] = (), *, context: Context | None = None
    ) -> Self:
        choose_inputs(self, train)
        return super().fit(train, val, context=context)

    def _has_paper_inputs(self, window: Cell) -> bool:
        if CAPACITY_CURVE in window and len(ages := window[CAPACITY_CURVE].cycle) >= FEWEST_CYCLES:
            end = int(ages[-1])  # if they end before the window does, the window is at fault
            if not too_few_cycles(window, CAPACITY_CURVE, end):
                return True
        return all(name in window and not self.too_few_rows(window, name) for name in self.needs)
