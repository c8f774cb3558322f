"""From a predicted law to a forecast: the bounds of eq. 4, the curve, and the paper's metrics."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from batdl.cell import CAPACITY, Cell, Channel
from batdl.curves.power_law import LogFades, initial_capacity, log_fade_at_end, sample_fade
from batdl.curves.shape import after_history, future_cycles
from batdl.errors import BatdlError
from batdl.forecast import Forecast
from batdl.models.base import Model
from batdl.preprocess.labels import Example, Fade, observed_fade

_LIFE_MARGIN = 1.4  # from the paper: its bound of 3,000 cycles / its longest training life
_MIN_EXPONENT = 0.2  # a limit: a noisy record can fit a flat or rising law
_MAX_CURVE_LIVES = 5.0  # a limit on the length of a curve, in lives


@dataclass(frozen=True)
class Bounds:
    """The least and the greatest exponent and life (eq. 4), and the laws' pivot in cycles.

    The paper's bounds on log10(a) follow from these two, so they need no check of their own.
    """

    exponent: Sequence[float]
    life: Sequence[float]
    pivot: float

    @property
    def log_life(self) -> np.ndarray:
        return np.log10(np.divide(self.life, self.pivot))

    def clip(
        self, level: np.ndarray, exponent: np.ndarray, log_end_fade: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (life, exponent) of each law, clipped to the bounds."""
        exponent = np.clip(exponent, self.exponent[0], self.exponent[1])
        log_life = np.clip((log_end_fade - level) / exponent, *self.log_life)
        return self.pivot * 10**log_life, exponent


@dataclass(frozen=True, eq=False, kw_only=True)
class LawForecast(Forecast):
    """A forecast that keeps its law, which the curve shows only after the measured cycles.

    The law is Q(k) = initial_Ah · (1 − end_fade · (k / life) ** exponent).
    """

    initial_Ah: float
    end_fade: float
    exponent: float

    def law_capacity(self, cycle: np.ndarray) -> np.ndarray:
        return _capacity(cycle / self.life, self.initial_Ah, self.end_fade, self.exponent)

    def law_cycle(self, capacity_Ah: np.ndarray) -> np.ndarray:
        fade = np.maximum(1 - capacity_Ah / self.initial_Ah, 0)
        return np.asarray(self.life * (fade / self.end_fade) ** (1 / self.exponent))


def _capacity(
    share_of_life: np.ndarray, initial_Ah: float, end_fade: float, exponent: float
) -> np.ndarray:
    return np.asarray(initial_Ah * np.maximum(1 - end_fade * share_of_life**exponent, 0))


@dataclass(kw_only=True, eq=False)
class PowerLawBase(Model):
    """Forecasts the curve from a law that a subclass predicts.

    Attributes:
        life_range: The least and the greatest life, in cycles. None extends the range of the
            training lives by a factor of 1.4 each way.
    """

    life_range: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._bounds: Bounds
        match self.life_range:
            case None:
                pass
            case [int() | float() as low, int() | float() as high] if (
                self.early_cycles + 1 < low < high < np.inf
            ):
                pass
            case _:
                raise BatdlError(
                    "model.life_range must be null, or [least,greatest] in cycles and above "
                    f"early_cycles + 1, not {self.life_range}."
                )

    @abstractmethod
    def _laws(self, cells: list[Cell]) -> np.ndarray:
        """(cells, 2): the level and the exponent, before any bound."""

    def bounds_for(self, train: Sequence[Example]) -> Bounds:
        """Eq. 4, from the fit of each training cell to its own curve.

        The pivot is a typical life, where a change of exponent leaves the life much as it was.
        """
        lives = [example.life for example in train]
        pivot = float(np.median(lives))
        exponents = LogFades.of(train, self.eol_fraction, pivot).own_laws()[:, 1]
        least = max(0.8 * float(exponents.min()), _MIN_EXPONENT)
        greatest = max(1.2 * float(exponents.max()), 1.5 * least)
        seen = max(min(lives) / _LIFE_MARGIN, self.early_cycles + 2), max(lives) * _LIFE_MARGIN
        return Bounds((least, greatest), self.life_range or seen, pivot)

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        laws = self._laws(cells)
        return [self.forecast(c, law, self._bounds) for c, law in zip(cells, laws, strict=True)]

    def forecast(self, cell: Cell, law: np.ndarray, bounds: Bounds) -> LawForecast:
        """The curve runs on past end of life, to no capacity at all or to five times the life."""
        if not np.isfinite(law).all():
            raise BatdlError(f"The power law of cell {cell.cell_id} is not finite. Check its data.")
        log_end_fade = log_fade_at_end(cell, self.eol_fraction)
        life, exponent = map(float, bounds.clip(law[0], law[1], np.array(log_end_fade)))
        held = []
        if exponent != law[1]:
            held.append(f"the power law's exponent of {law[1]:.2f} was held at {exponent:.2f}")
        if np.isclose(life, bounds.life, rtol=1e-9).any():
            held.append(f"the life was held at its bound of {life:.0f}")

        length_in_lives = min(10 ** (-log_end_fade / exponent), _MAX_CURVE_LIVES)
        cycle = future_cycles(self.early_cycles, life * length_in_lives, cell.age_unit)
        initial, end_fade = initial_capacity(cell, self.eol_fraction), 10**log_end_fade
        return LawForecast(
            cell.cell_id,
            cell.nominal_Ah,
            life,
            *after_history(cell, cycle, _capacity(cycle / life, initial, end_fade, exponent)),
            out_of_domain="; ".join(held) or None,
            initial_Ah=initial,
            end_fade=end_fade,
            exponent=exponent,
        )

    def own_metrics(self, forecasts: Sequence[Forecast], fades: Sequence[Fade]) -> dict[str, float]:
        """Eqs. 8 and 9 on the law alone, and the life at 90% of nominal capacity (Table 4)."""
        pairs = list(zip(cast(Sequence[LawForecast], forecasts), fades, strict=True))
        rmse_q, rmse_cycle = np.sqrt(np.mean([_squared_errors(*pair) for pair in pairs], axis=0))
        metrics = {"rmse_q": float(rmse_q), "rmse_cycle": float(rmse_cycle)}
        if self.eol_fraction < 0.9 and (lives := [at for p in pairs if (at := _lives_at_90(*p))]):
            predicted, observed = np.transpose(lives)
            metrics["life90_rmse"] = float(np.sqrt(np.mean((predicted - observed) ** 2)))
            metrics["life90_mape"] = float(100 * np.mean(np.abs(predicted / observed - 1)))
        return metrics


def _squared_errors(forecast: LawForecast, fade: Fade) -> tuple[float, float]:
    """Mean squared errors in Ah² and cycles². The second covers capacities below the first."""
    cycle, capacity = sample_fade(fade)
    faded = capacity < capacity[0]
    faded[-1] = True
    cycle_error = forecast.law_cycle(capacity[faded]) - cycle[faded]
    return float(np.mean((forecast.law_capacity(cycle) - capacity) ** 2)), float(
        np.mean(cycle_error**2)
    )


def _lives_at_90(forecast: Forecast, fade: Fade) -> tuple[float, float] | None:
    """The predicted and the observed life at 90% of nominal; None if it was not observed."""
    record = {CAPACITY: Channel(fade.cycle, fade.capacity_Ah)}
    observed = observed_fade(Cell(forecast.cell_id, forecast.nominal_Ah, record), 0.9).life
    if observed is None or fade.capacity_Ah.max() <= 0.9 * forecast.nominal_Ah:
        return None
    return forecast.life_at(0.9), observed
