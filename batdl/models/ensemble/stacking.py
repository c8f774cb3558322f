"""From the members' forecasts to one life and its interval, all learned out of fold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from batdl.uncertainty.calibration import NORMAL_BOUND, conformal_bound

# The weights in and out of domain are drawn towards their priors as by this many cells. The latter
# are held more firmly, since errors on cells like the training cells say less about them.
_PRIOR_PULLS = (30.0, 100.0)
_HANDOVER = (1.0, 1.6)  # the novelties between which the weights out of domain take over
# They are given up as their error out of fold grows from and to these multiples of the others'.
_TRUSTED_RATIOS = (1.25, 1.5)
_PRIOR_SHIFT, _PRIOR_CAMPAIGNS = 0.1, 2  # of log life, and what that guess is worth
_LEAST_HALF_WIDTH, _MOST_HALF_WIDTH = 0.02, np.log(4)
_GROWTH_PRIOR = 0.7


@dataclass(frozen=True, eq=False)
class Stack:
    """Methods take `by_member`, the (cells, members) log lives, and the (cells,) novelty.

    Attributes:
        weights: (2, members), for a cell like the training cells and for one far from them.
        shift: The typical error in log life that all the cells of a new campaign share.
        error: The typical size of an error in log life.
        growth: The power of life with which that size grows, over the log lives in `span`.
        bound: The conformal multiple of `scale` that holds 90% of the errors.
        narrowing: The share of that which a replicate of a training cell needs.
    """

    weights: np.ndarray
    shift: float
    span: np.ndarray
    error: float = 1.0
    growth: float = 0.0
    bound: float = 1.0
    narrowing: float = 1.0

    @classmethod
    def of(
        cls,
        by_member: np.ndarray,
        log_life: np.ndarray,
        novelty: np.ndarray,
        priors: np.ndarray,
        shifts: np.ndarray,
        counts: np.ndarray | float = 1.0,
    ) -> Stack:
        """Learn from forecasts that were made with each cell held out.

        Args:
            priors: (2, members) prior weights.
            shifts: The mean error in log life on each training batch, while it was held out.
            counts: What each cell counts for in the weights.
        """
        from scipy.optimize import minimize_scalar

        pulls = zip(priors, _PRIOR_PULLS, strict=True)
        missed = by_member - log_life[:, None]
        counted = missed * np.sqrt(np.reshape(counts, (-1, 1)))
        sizes = np.sqrt(np.mean(missed**2, axis=0)) + 1e-6
        weights = np.array(
            [
                stacking_weights(counted, prior, pull, sizes[prior > 0].min())
                for prior, pull in pulls
            ]
        )
        inside, outside = np.abs(weights @ by_member.T - log_life).mean(axis=1) + 1e-9
        trust = np.interp(outside / inside, _TRUSTED_RATIOS, [1.0, 0.0])
        weights[1] = trust * weights[1] + (1 - trust) * weights[0]
        shift = np.sqrt(np.mean(np.append(shifts, [_PRIOR_SHIFT] * _PRIOR_CAMPAIGNS) ** 2))
        stack = cls(weights, float(shift), np.quantile(log_life, [0, 0.5, 1]))
        forecast = stack.log_life(by_member, novelty)
        errors = forecast - log_life
        sizes = np.abs(errors) / np.maximum(novelty, 1) + 1e-4
        above = stack._above_typical(forecast)

        def misfit(growth: float) -> float:  # Laplace errors, with their scale profiled out
            scale = np.mean(sizes * np.exp(-growth * above))
            prior = 0.5 * (growth / _GROWTH_PRIOR) ** 2
            return float(len(sizes) * np.log(scale) + growth * above.sum() + prior)

        growth = float(minimize_scalar(misfit, bounds=(-1, 1.5), method="bounded").x)
        stack = replace(stack, growth=growth, error=float(np.mean(sizes / np.exp(growth * above))))
        return replace(stack, bound=conformal_bound(errors / stack.scale(by_member, novelty)))

    def shares(self, novelty: np.ndarray) -> np.ndarray:
        """(cells, members) weights."""
        handed = _handover(novelty)[:, None]
        return np.asarray((1 - handed) * self.weights[0] + handed * self.weights[1])

    def log_life(self, by_member: np.ndarray, novelty: np.ndarray) -> np.ndarray:
        return np.asarray(np.sum(self.shares(novelty) * by_member, axis=1))

    def scale(self, by_member: np.ndarray, novelty: np.ndarray) -> np.ndarray:
        """The size of error to expect: more with novelty, and with the members' disagreement."""
        usual = self.error * np.exp(
            self.growth * self._above_typical(self.log_life(by_member, novelty))
        )
        return np.asarray(np.hypot(usual * np.maximum(novelty, 1), by_member.std(axis=1)))

    def half_width(
        self,
        by_member: np.ndarray,
        novelty: np.ndarray,
        new_batch: np.ndarray | bool = False,
        replicate: np.ndarray | bool = False,
    ) -> np.ndarray:
        """Half of the 90% interval of log life.

        Folds of the training cells cannot show the shift of a new campaign. It is allowed for if
        the cell is from a new batch, or as far as its novelty suggests that it is.
        """
        shift = NORMAL_BOUND * self.shift * np.maximum(_handover(novelty), new_batch)
        familiar = np.where(replicate, 1 - np.maximum(_handover(novelty), new_batch), 0)
        bound = self.bound * self.narrowing**familiar
        half = np.hypot(bound * self.scale(by_member, novelty), shift)
        return np.asarray(np.clip(half, _LEAST_HALF_WIDTH, _MOST_HALF_WIDTH))

    def _above_typical(self, log_life: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip(log_life, self.span[0], self.span[2]) - self.span[1])


def stacking_weights(
    errors: np.ndarray, prior: np.ndarray, cells: float, size: float | None = None
) -> np.ndarray:
    """Weights that sum to one and make the (cells, members) errors small.

    None is negative, and they are drawn towards the prior as by this many cells, whose errors
    have this size: by default, the best member's.
    """
    from scipy.optimize import nnls

    allowed = prior > 0
    errors, count = errors[:, allowed], int(allowed.sum())
    size = size or max(float(np.sqrt(np.mean(errors**2, axis=0).min())), 1e-6)
    pull, firm = np.sqrt(cells), 1e4
    design = np.vstack([errors / size, pull * np.eye(count), np.full(count, firm)])
    wanted = np.concatenate([np.zeros(len(errors)), pull * prior[allowed] / prior.sum(), [firm]])
    weights = np.zeros(len(prior))
    weights[allowed] = nnls(design, wanted)[0]
    return np.asarray(weights / weights.sum())


def _handover(novelty: np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(novelty, _HANDOVER, [0.0, 1.0]))
