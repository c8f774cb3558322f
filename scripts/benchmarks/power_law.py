"""Liu's search of 40,000 fits as a batch, against CVXPY on a sample of the same fits."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import batdl
from batdl.models.context import Context
from batdl.models.power_law.convex import ConvexProblem
from batdl.models.power_law.end_to_end import PowerLawModel
from scripts.benchmarks.row import Row

_SAMPLE = 100


def cvxpy_fit(problem: ConvexProblem, trained_on: np.ndarray, setting: np.ndarray) -> np.ndarray:
    """The (2, 1 + features) weights, from eq. 2 as it is printed, with all of its constraints."""
    mix, l1_ratio, alpha = setting
    x, fades, bounds = problem.design[trained_on], problem.fades, problem.bounds
    log_cycle, log_fade, weight, log_life, end = (a[trained_on] for a in vars(fades).values())
    w = cp.Variable((2, x.shape[1]))
    level, exponent = x @ w[0], x @ w[1]
    along = log_fade - level[:, None] - cp.multiply(exponent[:, None], log_cycle)
    at_end = end - level - cp.multiply(exponent, log_life)
    objective = (
        mix / (2 * len(x)) * cp.sum_squares(cp.multiply(np.sqrt(weight), along))
        + (1 - mix) / (2 * len(x)) * cp.sum_squares(at_end)
        + alpha * l1_ratio * cp.sum(cp.abs(w[:, 1:]))
        + alpha / 2 * (1 - l1_ratio) * cp.sum_squares(w[:, 1:])
    )
    corners = np.outer(bounds.exponent, bounds.log_life)
    constraints = [
        end - level - exponent * bounds.log_life[1] <= 0,
        end - level - exponent * bounds.log_life[0] >= 0,
        level >= end - corners.max(),
        level <= end - corners.min(),
        exponent >= bounds.exponent[0],
        exponent <= bounds.exponent[1],
    ]
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, canon_backend="SCIPY")
    return np.asarray(w.value)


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
