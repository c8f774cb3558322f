"""The error that all the cells of a new batch share, estimated from a few of them."""

from __future__ import annotations

import numpy as np

_SCATTER = 0.07  # of log life: a cell's own error, before any is seen
_SCATTERS = _SCATTER * np.exp(np.linspace(-1.6, 2.0, 19))
_SCATTER_DOUBT = 0.4  # of its logarithm
_DEGREES = 4  # of Student's t: one cell that errs alone should not move the batch
_PROOF = 2.5  # standard errors, within which a shift is taken for chance


def batch_shift(errors: np.ndarray) -> tuple[float, float]:
    """The shift that these errors in log life prove, and the mean square of what may be left.

    A shift that could be chance is not taken at all, since correcting for chance only adds noise.
    Beyond that it is taken in part, and nearly whole once it is plain (the non-negative garrote).
    """
    shifts = np.median(errors) + np.linspace(-1, 1, 801)
    sizes = (errors - shifts[:, None, None]) / _SCATTERS[:, None]
    log_posterior = (
        -(_DEGREES + 1) / 2 * np.log1p(sizes**2 / _DEGREES).sum(axis=2)
        - len(errors) * np.log(_SCATTERS)
        - (np.log(_SCATTERS / _SCATTER) / _SCATTER_DOUBT) ** 2 / 2
    )
    weights = np.exp(log_posterior - log_posterior.max()).sum(axis=1)
    mean = float(np.average(shifts, weights=weights))
    variance = float(np.average((shifts - mean) ** 2, weights=weights))
    shift = mean * max(1 - _PROOF**2 * variance / max(mean**2, 1e-12), 0)
    return shift, variance + (mean - shift) ** 2
