"""Thousands of small L1-penalised quadratic programs, solved together.

    minimise  ½ wᵀHw − gᵀw + Σ τ|w|   subject to  Aw ≤ b

The method is Mehrotra's interior point. The batch is the last axis of every array, so each step
of a Cholesky factorisation is one vector operation over all the problems; LAPACK, called once
for each small matrix, spends most of its time on the call.
"""

from __future__ import annotations

import numpy as np

from batdl.errors import BatdlError

# Numerical limits of the solver. They do not change the optimum.
_TOLERANCE = 1e-10
_MAX_STEPS = 200
_MEHROTRA_STEPS = 60  # his heuristic can cycle; after these, plain path following takes over
_CENTRING = 0.3  # the share of the gap that a step of path following aims at
_TO_BOUNDARY = 0.995  # the share of the distance to the nearest constraint that a step may go


def solve(
    hessian: np.ndarray, linear: np.ndarray, l1: np.ndarray, rows: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """The (weights, batch) minimisers.

    Few constraints ever bind, so each is left out until some solution breaks it.

    Args:
        hessian: H, (weights, weights, batch), positive semi-definite.
        linear, l1: g and τ, (weights, batch).
        rows: A, (constraints, weights), shared by the batch.
        limits: b, (constraints, batch); infinite where a problem lacks that constraint.
    """
    weights = np.empty_like(linear)
    used, todo = np.zeros(len(rows), bool), np.arange(linear.shape[1])
    while todo.size:
        own = limits[:, todo]
        weights[:, todo] = _interior_point(
            hessian.take(todo, -1), linear.take(todo, -1), l1.take(todo, -1), rows[used], own[used]
        )
        excess = np.where(used[:, None], 0, rows @ weights[:, todo] - own)
        broken = excess.max(axis=0) > _TOLERANCE
        used[excess.argmax(axis=0)[broken]] = True
        todo = todo[broken]
    return weights


def _interior_point(
    hessian: np.ndarray, linear: np.ndarray, l1: np.ndarray, rows: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """With t ≥ τ|w|, the slacks are t − τw, t + τw and b − Aw; t itself is eliminated."""
    size, batch = linear.shape
    up, down, rest = slice(size), slice(size, 2 * size), slice(2 * size, None)
    present = np.isfinite(limits)  # an absent constraint becomes 0 ≤ 1
    limits = np.where(present, limits, 1.0)
    outer = np.einsum("ci,cj->ijc", rows, rows).reshape(size * size, len(rows))
    diagonal = np.arange(size)

    w, result, todo = np.zeros((size, batch)), np.empty((size, batch)), np.arange(batch)
    slack = np.ones((2 * size + len(rows), batch))
    dual = np.full_like(slack, 0.5)
    for count in range(_MAX_STEPS):
        gradient = np.einsum("ijb,jb->ib", hessian, w) - linear
        gradient += l1 * (dual[up] - dual[down]) + rows.T @ (dual[rest] * present)
        excess = (rows @ w) * present + slack[rest] - limits
        gap = np.mean(slack * dual, axis=0)
        worst = np.maximum(np.abs(gradient).max(axis=0), np.abs(excess).max(axis=0, initial=0))
        done = (gap < _TOLERANCE) & (worst < 1e3 * _TOLERANCE)
        if done.any():
            result[:, todo[done]] = w[:, done]
            if done.all():
                return result
            state = hessian, linear, l1, limits, present, w, slack, dual, gradient, excess, todo
            hessian, linear, l1, limits, present, w, slack, dual, gradient, excess, todo = (
                array.compress(~done, -1) for array in state
            )
            gap = gap[~done]

        ratio = dual / slack
        total, difference = ratio[up] + ratio[down], ratio[up] - ratio[down]
        normal = hessian + (outer @ (ratio[rest] * present)).reshape(hessian.shape)
        normal[diagonal, diagonal] += 4 * l1**2 * ratio[up] * ratio[down] / total
        _factorise(normal)

        # `target` is the right-hand side of the complementarity equations, divided by the slack.
        # The predictor aims at no duality gap, and the corrector at a share of the present one.
        target = -dual
        for predictor in (True, False):
            dt = (target[up] + target[down]) / total
            right = -gradient - l1 * (target[up] - target[down] - difference * dt)
            right -= rows.T @ ((target[rest] + ratio[rest] * excess) * present)
            dw = _substitute(normal, right)
            change = l1 * dw
            dt += difference / total * change
            ds = np.concatenate([dt - change, dt + change, -excess - (rows @ dw) * present])
            dz = target - ratio * ds
            steepest = -np.minimum((ds / slack).min(axis=0), (dz / dual).min(axis=0))
            step = _TO_BOUNDARY / np.maximum(steepest, _TO_BOUNDARY)
            if predictor and count >= _MEHROTRA_STEPS:
                target = _CENTRING * gap / slack - dual
            elif predictor:
                reached = np.mean((slack + step * ds) * (dual + step * dz), axis=0)
                target = (reached**3 / gap**2 - ds * dz) / slack - dual
        w, slack, dual = w + step * dw, slack + step * ds, dual + step * dz
    raise BatdlError(
        f"{len(todo)} of {batch} power-law fits did not converge. Raise model.search.alpha, or "
        "widen model.life_range."
    )


def _factorise(matrix: np.ndarray) -> None:
    """Overwrite the lower triangle with the Cholesky factor."""
    for j in range(len(matrix)):
        column = matrix[j:, j] - np.einsum("ikb,kb->ib", matrix[j:, :j], matrix[j, :j])
        column[0] = np.maximum(column[0], 1e-14 * matrix[j, j] + 1e-12)  # if it is singular
        matrix[j:, j] = column / np.sqrt(column[0])


def _substitute(factor: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Overwrite x with (LLᵀ)⁻¹x."""
    for j in range(len(x)):
        x[j] = (x[j] - np.einsum("kb,kb->b", factor[j, :j], x[:j])) / factor[j, j]
    for j in reversed(range(len(x))):
        x[j] = (x[j] - np.einsum("kb,kb->b", factor[j + 1 :, j], x[j + 1 :])) / factor[j, j]
    return x
