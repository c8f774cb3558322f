"""The error that all the cells of a new batch share, estimated from a few of them."""

from __future__ import annotations

import numpy as np

from batdl.uncertainty.calibration import LOG_LIFE_SCATTER

BATCH_ERROR = 0.1
"""A prior: the standard deviation, in log life, of an error that a new batch's cells share."""

_SCATTERS = LOG_LIFE_SCATTER * np.exp(np.linspace(-1.6, 2.0, 19))  # the grid of the integral
_SCATTER_DEVIATION = 0.4  # a prior: of the scatter's logarithm
_DEGREES = 4  # a prior: of Student's t, so that one cell that errs alone does not move the batch
# Standard errors within which a shift is taken for chance. Chosen on the held-out batches of
# `scripts/reproduce.py ensemble`.
_SIGNIFICANCE = 2.5


def batch_shift(errors: np.ndarray) -> tuple[float, float]:
    """The shift in log life to correct by, and the mean square of the shift that may be left.

    The errors follow Student's t about the shift, whose posterior has a flat prior.
    A shift that could be chance is not taken at all, since correcting for chance only adds noise.
    Beyond that it is taken in part, and nearly whole once it is plain (the non-negative garrote).
    """
    shifts = np.median(errors) + np.linspace(-1, 1, 801)
    sizes = (errors - shifts[:, None, None]) / _SCATTERS[:, None]
    log_posterior = (
        -(_DEGREES + 1) / 2 * np.log1p(sizes**2 / _DEGREES).sum(axis=2)
        - len(errors) * np.log(_SCATTERS)
        - (np.log(_SCATTERS / LOG_LIFE_SCATTER) / _SCATTER_DEVIATION) ** 2 / 2
    )
    weights = np.exp(log_posterior - log_posterior.max()).sum(axis=1)
    mean = float(np.average(shifts, weights=weights))
    variance = float(np.average((shifts - mean) ** 2, weights=weights))
    shift = mean * max(1 - _SIGNIFICANCE**2 * variance / max(mean**2, 1e-12), 0)
    return shift, variance + (mean - shift) ** 2
