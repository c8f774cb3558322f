"""From the members' forecasts to one life and its interval."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from batdl.uncertainty.batch_shift import BATCH_ERROR
from batdl.uncertainty.calibration import NORMAL_BOUND, conformal_bound
from batdl.uncertainty.error_scale import ErrorScale

_NOVELTIES = (1.0, 1.6)  # a prior: between these, a cell goes from in domain to out of it
_HALF_WIDTHS = (0.02, np.log(4))  # limits, in log life
_LEAST_REPLICATE_FACTOR = 0.2  # a limit
_GRID_POINTS = 12  # a limit: the lives at which the error's scale is kept


def out_of_domain_share(novelty: np.ndarray) -> np.ndarray:
    """0 for a cell like the training cells, rising to 1 for one unlike them."""
    return np.asarray(np.interp(novelty, _NOVELTIES, [0.0, 1.0]))


def weighted_mean(weights: np.ndarray, by_member: np.ndarray, novelty: np.ndarray) -> np.ndarray:
    """(cells,) log life, from the (2, members) weights in and out of domain."""
    inside, outside = weights @ by_member.T
    return np.asarray(inside + out_of_domain_share(novelty) * (outside - inside))


@dataclass(frozen=True, eq=False)
class Combination:
    """Methods take `by_member`, the (cells, members) log lives, and the (cells,) novelty.

    Attributes:
        weights: (2, members), for a cell like the training cells and for one unlike them.
        error: The mean absolute error in log life, as a function of the forecast life.
        bound: The conformal multiple of `scale` that holds 90% of the errors.
        replicate_factor: The share of that bound which a replicate of a training cell needs.
        most_widening: The usual error is multiplied by the novelty, held between one and this.
    """

    weights: np.ndarray
    error: ErrorScale
    bound: float = 1.0
    replicate_factor: float = 1.0
    most_widening: float = _NOVELTIES[1]

    @classmethod
    def of(
        cls, weights: np.ndarray, by_member: np.ndarray, novelty: np.ndarray, log_life: np.ndarray
    ) -> Combination:
        """Calibrate on forecasts that were made with each cell's protocol held out."""
        forecast = weighted_mean(weights, by_member, novelty)
        errors, life = forecast - log_life, np.exp(forecast)
        grid = np.geomspace(life.min(), life.max(), _GRID_POINTS)
        unbounded = cls(weights, ErrorScale.of(life, errors, grid))
        bound = conformal_bound(errors / unbounded.scale(by_member, novelty))
        return replace(unbounded, bound=bound)

    def for_replicates(self, scaled_errors: np.ndarray) -> Combination:
        """With the factor that these errors show, made with replicates in training."""
        factor = conformal_bound(scaled_errors) / max(self.bound, 1e-9)
        return replace(self, replicate_factor=float(np.clip(factor, _LEAST_REPLICATE_FACTOR, 1)))

    def log_life(self, by_member: np.ndarray, novelty: np.ndarray) -> np.ndarray:
        return weighted_mean(self.weights, by_member, novelty)

    def scale(self, by_member: np.ndarray, novelty: np.ndarray) -> np.ndarray:
        """The size of error to expect: the usual one, widened, and the members' scatter."""
        usual = self.error.at(np.exp(self.log_life(by_member, novelty)))
        widening = np.clip(novelty, 1, self.most_widening)
        return np.asarray(np.hypot(usual * widening, by_member.std(axis=1)))

    def half_width(
        self,
        by_member: np.ndarray,
        novelty: np.ndarray,
        new_batch: np.ndarray | bool = False,
        replicate: np.ndarray | bool = False,
    ) -> np.ndarray:
        """Half of the 90% interval of log life.

        Folds of the training cells cannot show an error that a whole new batch shares. It is
        allowed for if the cell is from a new batch, or as far as its novelty suggests that it is.
        """
        unfamiliar = np.maximum(out_of_domain_share(novelty), new_batch)
        bound = self.bound * self.replicate_factor ** (replicate * (1 - unfamiliar))
        shared = NORMAL_BOUND * BATCH_ERROR * unfamiliar
        half_width = np.hypot(bound * self.scale(by_member, novelty), shared)
        return np.asarray(np.clip(half_width, *_HALF_WIDTHS))
