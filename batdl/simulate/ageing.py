"""A small degradation model, driven by the charging protocol.

Three things wear out. The interphase on the anode grows and traps lithium, faster when warm.
Fast charging cracks the anode, which loses active material. Once the anode is too small for the
lithium that is left, lithium plates and is lost: that makes the knee. Capacity also rises a
little at first, as lithium returns from the anode's overhang. Amounts are shares of nominal
capacity. The constants give cells that look like small LFP cells; they are fitted to nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

FAST_CHARGE_END = 0.8  # state of charge at which the two fast steps give way to 1C

# Limits: a simulation ends at this share of nominal capacity, or after this many cycles.
_FINAL_HEALTH = 0.74
_MAX_CYCLES = 4000


@dataclass(frozen=True)
class Protocol:
    """Charge at `first_C` up to the state of charge `switch`, then at `second_C`."""

    first_C: float
    switch: float
    second_C: float

    def __str__(self) -> str:
        return f"{self.first_C:g}C({100 * self.switch:.0f}%)-{self.second_C:g}C"

    def rate(self, charge: np.ndarray) -> np.ndarray:
        """The C-rate at each state of charge."""
        steps = [charge < self.switch, charge < FAST_CHARGE_END]
        return np.select(steps, [self.first_C, self.second_C], 1.0)

    def stress(self) -> float:
        """Damage per charge: the mean of (C-rate / 4.5)^2.6, weighted towards a full anode."""
        charge = np.linspace(0, FAST_CHARGE_END, 80, endpoint=False)
        return float(np.average((self.rate(charge) / 4.5) ** 2.6, weights=0.4 + charge))


@dataclass(frozen=True)
class Ageing:
    """A cell's hidden state at each cycle; `resistance` is relative to a typical new cell's."""

    cycle: np.ndarray
    lithium: np.ndarray
    anode: np.ndarray
    resistance: np.ndarray


def age(
    protocol: Protocol, ambient_C: float, rng: np.random.Generator, wear: float = 1.0
) -> Ageing:
    """Cycle one cell, drawn with its own small differences, until it is well past end of life.

    Args:
        wear: A factor on the rate at which the anode loses material.
    """
    stress = protocol.stress()
    temperature_factor = np.exp((ambient_C + 4 * stress - 34) / 18)
    interphase_rate = 9e-4 * temperature_factor * rng.lognormal(0, 0.12)
    cracking_rate = 3.3e-4 * stress * rng.lognormal(0, 0.14) * wear
    plating_rate = 0.012 * rng.lognormal(0, 0.25)
    lithium, anode = rng.normal(0.985, 0.007), rng.normal(1.17, 0.012)
    overhang, resistance = rng.normal(0.011, 0.002), rng.lognormal(0, 0.03)

    states: list[tuple[float, float, float]] = []
    while lithium > _FINAL_HEALTH and len(states) < _MAX_CYCLES:
        states.append((lithium, anode, resistance))
        trapped = interphase_rate / (2 * np.sqrt(len(states)))
        cracked = cracking_rate * anode
        plated = plating_rate * 0.02 * np.logaddexp(0, (lithium - anode) / 0.02)
        returned = overhang / 14
        overhang -= returned
        lithium += returned - trapped - 0.08 * cracked - plated
        anode -= cracked + 0.9 * plated  # plated lithium clogs the anode's pores
        resistance += 1.5 * trapped + 0.5 * cracked
    return Ageing(np.arange(1, len(states) + 1), *np.array(states).T)
