"""Liu's search of 40,000 fits as a batch, against CVXPY on a sample of the same fits."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import batdl
from batdl.models.liu2021.convex import ConvexProblem
from batdl.models.liu2021.end_to_end import PowerLawModel
from batdl.training.context import Context
from benchmarks.row import Row

_SAMPLE = 100


def cvxpy_fit(problem: ConvexProblem, trained_on: np.ndarray, setting: np.ndarray) -> np.ndarray:
    """The (2, 1 + features) weights that minimise eq. 2, under all of its printed constraints.

    A QR factorisation shrinks the thousands of residuals to 15, or CVXPY would be much slower.
    """
    mix, l1_ratio, alpha = setting
    x, fades, bounds = problem.design[trained_on], problem.fades, problem.bounds
    log_cycle, log_fade, weight, log_life, end = (a[trained_on] for a in vars(fades).values())

    def fade_at(log_cycles: np.ndarray) -> np.ndarray:
        """(cells, points, weights): the log fade at these cycles is this times the weights."""
        along = log_cycles[..., None] * x[:, None]
        return np.concatenate([np.broadcast_to(x[:, None], along.shape), along], axis=-1)

    share = np.column_stack([mix * weight, np.full(len(x), 1 - mix)]) / (2 * len(x))
    points = np.dstack([fade_at(np.c_[log_cycle, log_life]), np.c_[log_fade, end]])
    small = np.asarray(np.linalg.qr(np.concatenate(points * np.sqrt(share)[..., None]), mode="r"))

    w = cp.Variable(2 * x.shape[1])
    penalised = w[np.arange(w.size) % x.shape[1] > 0]
    objective = (
        cp.sum_squares(small[:, :-1] @ w - small[:, -1])
        + alpha * l1_ratio * cp.norm1(penalised)
        + alpha / 2 * (1 - l1_ratio) * cp.sum_squares(penalised)
    )
    level, exponent = np.c_[x, 0 * x] @ w, np.c_[0 * x, x] @ w
    corners = np.outer(bounds.exponent, bounds.log_life)
    constraints = [
        end - level - exponent * bounds.log_life[1] <= 0,
        end - level - exponent * bounds.log_life[0] >= 0,
        level >= end - corners.max(),
        level <= end - corners.min(),
        exponent >= bounds.exponent[0],
        exponent <= bounds.exponent[1],
    ]
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    return np.reshape(np.asarray(w.value), (2, -1))


def rows(scratch: Path) -> Iterator[Row]:
    model = batdl.create_model("power_law")
    assert isinstance(model, PowerLawModel)
    cells = batdl.load_data("demo", "data.n_cells=41")
    problem = model.convex_problem([model.example(cell) for cell in cells])
    subsets = model.search.subsets(len(cells), seed=0)
    with threadpool_limits(1):
        start = time.process_time()
        settings = model.search.run(problem, Context(seed=0)).settings
        middle = time.process_time()
        theirs = [cvxpy_fit(problem, subsets[n], settings[n]) for n in range(_SAMPLE)]
        end = time.process_time()
    ours = np.einsum("aiss->sai", problem.solve(subsets[:_SAMPLE], settings[:_SAMPLE]))
    np.testing.assert_allclose(ours, theirs, atol=2e-3)
    speed_up = (end - middle) / _SAMPLE / ((middle - start) / (len(subsets) * len(settings)))
    yield Row("Liu's search, speed per fit", "a CVXPY loop", speed_up, 50, at_least=True)
