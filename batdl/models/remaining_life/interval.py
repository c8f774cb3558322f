"""How far the life left may be from its forecast, learned from the errors out of fold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batdl.uncertainty.calibration import LEVEL

_PRIOR_GROUPS = 1.0  # the pull of each slope towards zero
_DOUBT = 14  # groups: with so few, the interval is made to hold 95% of the errors seen
_SPAN = (0.05, 2.3)  # of a half-width


def log_remaining(growth: np.ndarray) -> np.ndarray:
    """The logarithm of the life left over the age. Errors and intervals are measured in it."""
    return np.log(np.expm1(np.maximum(growth, 1e-4)))


@dataclass(frozen=True, eq=False)
class Interval:
    """A regression of the size of the error on the age, the life left and the members' spread.

    Attributes:
        span: (2, inputs), the range that the inputs are held to.
        bound: The multiple of the expected size that holds 90% of the errors.
    """

    centre: np.ndarray
    span: np.ndarray
    slopes: np.ndarray
    bound: float

    @classmethod
    def of(cls, inputs: np.ndarray, errors: np.ndarray, groups: int) -> Interval:
        """Rows of one cell and its replicates err alike, so all of them together count as one."""
        from scipy.optimize import minimize

        span, centre = np.quantile(inputs, [0.01, 0.99], axis=0), inputs.mean(axis=0)
        design, sizes = _design(inputs, span, centre), np.abs(errors) + 0.01
        pull = np.append(0, np.full(design.shape[1] - 1, _PRIOR_GROUPS / groups))

        def misfit(slopes: np.ndarray) -> tuple[float, np.ndarray]:  # of Laplace errors
            ratio = sizes * np.exp(-design @ slopes)
            loss = np.mean(design @ slopes + ratio) + pull @ slopes**2 / 2
            return float(loss), (1 - ratio) @ design / len(sizes) + pull * slopes

        start = np.append(np.log(sizes.mean()), np.zeros(design.shape[1] - 1))
        slopes = minimize(misfit, start, jac=True, method="L-BFGS-B").x
        level = LEVEL + (1 - LEVEL) / (1 + (groups / _DOUBT) ** 2)
        return cls(centre, span, slopes, float(np.quantile(sizes / np.exp(design @ slopes), level)))

    def half_width(self, inputs: np.ndarray) -> np.ndarray:
        size = np.exp(_design(inputs, self.span, self.centre) @ self.slopes)
        return np.asarray(np.clip(self.bound * size, *_SPAN))


def interval_inputs(age: np.ndarray, growth: np.ndarray, by_member: np.ndarray) -> np.ndarray:
    spread = np.abs(log_remaining(by_member[:, -3:]) - log_remaining(growth)[:, None]).mean(axis=1)
    return np.column_stack([np.log(age), np.log(growth + 0.01), np.log(spread + 0.05)])


def _design(inputs: np.ndarray, span: np.ndarray, centre: np.ndarray) -> np.ndarray:
    held = np.clip(inputs, *span) - centre
    return np.column_stack([np.ones(len(held)), held, held[:, :2] ** 2])


def lives_of(age: np.ndarray, growth: np.ndarray, width: np.ndarray) -> np.ndarray:
    """(rows, 3): the interval's lower end, the life and the upper end."""
    left = np.expm1(np.maximum(growth, 1e-4))[:, None] * np.exp(np.outer(width, [-1, 0, 1]))
    return np.asarray(age[:, None] * (1 + left))
