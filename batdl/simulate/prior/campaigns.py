"""Simulated campaigns as a lab measures them: check-ups or every cycle, noise, drift and rests."""

from __future__ import annotations

import numpy as np

from batdl.simulate.prior.fade import Fades
from batdl.simulate.prior.plan import Draws, Plan
from batdl.thinned import ROWS, Labels, Records, bin_edges


class SimulatedCampaigns:
    """Campaigns of equal size. Age has no unit, and capacity is a share of nominal.

    Attributes:
        life: (campaigns, cells).
        labels: The protocols, batches and conditions that the lab recorded, if any.
    """

    def __init__(self, rng: np.random.Generator, campaigns: int, cells: int) -> None:
        self._draw = draw = Draws(rng, campaigns)
        plan = Plan(draw, cells)
        self._fades = Fades.of(plan)
        self.labels = _recorded_labels(plan)

        check_ups = draw.chance(0.45)
        self._noise = draw.log_uniform(1e-4, 4e-3)
        self._first_error = draw.chance(0.25) * 0.004 * (draw.normal() + 0.5 * draw.normal(cells))
        self._drift = draw.chance(0.6) * draw.log_uniform(1e-4, 3e-3)
        self._drift_frequency = draw.log_uniform(3, 40)
        self._phase = draw.uniform(0, 9) + draw.chance(0.5) * draw.uniform(0, 9, cells)
        self._recovery = ~check_ups * draw.chance(0.5) * draw.log_uniform(5e-4, 0.022)
        self._rests_in_life = draw.log_uniform(2, 30)
        self._relaxation = draw.log_uniform(1, 12)

        # The measured capacity crosses a level where the true one is a little above or below it.
        self._crossing_error = (self._drift + 0.5 * self._noise) * draw.normal(cells)
        self.life = self._fades.age_at(self._crossing_error[..., None])[..., 0]
        self._typical_life = np.median(self.life, axis=1, keepdims=True)
        spread = draw.normal() * np.where(draw.chance(0.2), 2, 1).astype(np.float32)
        rows = np.where(check_ups, 3 + 11 * np.exp(0.6 * spread), 20 + 550 * np.exp(0.8 * spread))
        uneven = np.exp(check_ups * draw.chance(0.4) * 0.4 * plan.effect())
        self._gap = self._typical_life / rows * uneven
        self._first_age = self._gap * draw.chance(0.3) * draw.uniform(0.5, 1.5)

    def records(self, cells: np.ndarray, until: np.ndarray) -> Records:
        """The noisy records of these (campaigns, chosen) cells, up to `until` or end of life."""
        life, gap, first, phase, first_error = (
            np.take_along_axis(each, cells, 1)[..., None]
            for each in (self.life, self._gap, self._first_age, self._phase, self._first_error)
        )
        finished = life <= until[..., None]
        span = np.maximum(np.minimum(until[..., None], life) - first, 0)
        count = np.floor(span / gap) + 1 + finished
        edges = bin_edges(count[..., 0]).astype(np.float32)
        sizes = np.diff(edges)
        row = np.minimum(edges[..., :-1] + (sizes - 1) / 2, count - 1)
        row[..., -1] = count[..., 0] - 1
        is_last = row == count - 1
        age = np.where(finished & is_last, life, np.minimum(first + gap * row, life))

        fades = self._fades.take(cells)
        loss = fades.loss(age)
        noise = self._draw.normal(cells.shape[1], ROWS)
        noise *= (0.7 + 0.15 * noise**2) / np.sqrt(np.maximum(sizes, 1))  # with heavy tails
        noise = np.where(is_last, 1.2 * noise[..., -1:], noise)
        time = age / self._typical_life[..., None]
        margin = (
            fades.margin[..., None]
            - loss
            + self._noise[..., None] * noise
            + first_error * (row == 0)
            + self._drift_at(time, phase)
            + self._recovery_at(time, phase) * (0.4 + np.abs(loss) / fades.margin[..., None])
        )
        return Records(
            age, np.where(finished & is_last, 0, margin), count[..., 0], finished[..., 0]
        )

    def age_at(self, cells: np.ndarray, margins: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The first age beyond `after` at each of the (campaigns, chosen, levels) margins."""
        error = np.take_along_axis(self._crossing_error, cells, 1)[..., None]
        return self._fades.take(cells).age_at(margins + error, after)

    def _drift_at(self, time: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """A slow oscillation in capacity, such as a room's temperature causes."""
        angle = self._drift_frequency[..., None] * time + phase
        return np.asarray(self._drift[..., None] * (np.sin(angle) + 0.7 * np.sin(2.7 * angle)))

    def _recovery_at(self, time: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """Capacity that is recovered at unevenly spaced rests, and decays exponentially."""
        rests = self._rests_in_life[..., None] * time + phase
        rests += 0.4 * np.sin(1.9 * rests)
        number = np.floor(rests)
        size = self._recovery[..., None] * (1 + 0.7 * np.sin(12.3 * number))
        return np.asarray(size * np.exp(self._relaxation[..., None] * (number - rests)))


def _recorded_labels(plan: Plan) -> Labels:
    """The plan as metadata, with each kind of label missing from some campaigns."""
    draw = plan.draw
    conditions = np.where(draw.chance(0.6)[..., None], plan.conditions, np.nan)
    return Labels(
        protocol=np.where(draw.chance(0.8), plan.protocol * draw.chance(0.95), -1),
        batch=plan.batch * draw.chance(0.7),
        numbers=conditions,
        categories=np.where(draw.chance(0.5), plan.kind, -1)[..., None],
    )
