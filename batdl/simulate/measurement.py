"""What a cycler would record of a simulated cell: its discharges and its charges."""

from __future__ import annotations

import numpy as np

from batdl import cell as names
from batdl.cell import Channel
from batdl.simulate.ageing import FAST_CHARGE_END, Ageing, Protocol

# Priors: they imitate a small LFP cell and its test, and are fitted to nothing.
NOMINAL_AH = 1.1
_RESISTANCE_OHM = 0.017
_OVERPOTENTIAL = 2.4  # the voltage drop under a lasting load, divided by that in a short pulse
_DISCHARGE_C = 4.0
_VOLTAGE_V = np.linspace(3.5, 2.0, 250)
_MAX_V = 3.6
_CURVE_CYCLES = 200
_CHARGE_SAMPLES = 64


def measure(
    state: Ageing, protocol: Protocol, ambient_C: float, rng: np.random.Generator
) -> dict[str, Channel]:
    """Every channel, with noise. Curves cover the first 200 cycles, the rest the whole life."""
    count = len(state.cycle)
    chamber, ohms, capacity = readings(state, ambient_C, rng)
    profiles = _charges(state, protocol, ohms, chamber, rng)
    time, temperature = profiles[names.PROFILE_TIME], profiles[names.PROFILE_TEMPERATURE]
    summaries = {
        names.CAPACITY: capacity,
        names.CHARGE_CAPACITY: capacity + rng.normal(4e-4, 2e-4, count),
        names.RESISTANCE: ohms * rng.normal(1, 0.002, count),
        names.CHARGE_TIME: time[:, -1].astype(float),
        names.MIN_TEMPERATURE: chamber,
        names.MEAN_TEMPERATURE: temperature.mean(axis=1, dtype=float),
        names.MAX_TEMPERATURE: np.maximum(temperature.max(axis=1), chamber + _heating(1.0, ohms)),
    }
    channels = {name: Channel(state.cycle, rows) for name, rows in (summaries | profiles).items()}
    return channels | _discharges(state, ohms, chamber, rng)


def readings(
    state: Ageing, ambient_C: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chamber's temperature, the resistance and the discharge capacity at each cycle."""
    count = len(state.cycle)
    chamber = (
        ambient_C + 0.15 * np.sin(state.cycle / rng.uniform(3, 9)) + rng.normal(0, 0.05, count)
    )
    ohms = _RESISTANCE_OHM * state.resistance * np.exp((30 - chamber) / 60)
    return chamber, ohms, NOMINAL_AH * state.lithium + rng.normal(0, 2.5e-4, count)


def _open_circuit_voltage(
    in_anode: np.ndarray, lithium: np.ndarray, anode: np.ndarray
) -> np.ndarray:
    """The open-circuit voltage: a flat cathode potential minus a staged anode potential."""
    filling = np.clip(in_anode / anode, 0, 1)
    anode_V = (
        0.085
        + 1.3 * np.exp(-filling / 0.02)
        + 0.3 * np.exp(-filling / 0.13)
        + 0.025 * (1 - np.tanh((filling - 0.5) / 0.05))
    )
    return np.asarray(3.43 + 0.4 * np.exp((in_anode - lithium) / 0.012) - anode_V)


def _heating(delivered: float | np.ndarray, ohms: np.ndarray) -> np.ndarray:
    """The rise in °C once a discharge has delivered this share of nominal capacity."""
    return np.asarray(26 * _DISCHARGE_C**2 * ohms * (1 - np.exp(-1.5 * delivered)))


def _discharges(
    state: Ageing, ohms: np.ndarray, chamber: np.ndarray, rng: np.random.Generator
) -> dict[str, Channel]:
    """Capacity and temperature against voltage, for the first `_CURVE_CYCLES` discharges."""
    early = slice(_CURVE_CYCLES)
    lithium, anode, load = state.lithium[early, None], state.anode[early, None], ohms[early, None]
    delivered = lithium * (1 - np.cos(np.linspace(0, np.pi, 300))) / 2
    drop = _OVERPOTENTIAL * _DISCHARGE_C * NOMINAL_AH * load * (1 + 0.5 * delivered**2)
    voltage = _open_circuit_voltage(lithium - delivered, lithium, anode) - drop
    voltage += rng.normal(0, 2e-4, load.shape)
    share = np.array(
        [np.interp(-_VOLTAGE_V, -v, q) for v, q in zip(voltage, delivered, strict=True)]
    )
    curves = {
        names.CAPACITY_CURVE: NOMINAL_AH * share + rng.normal(0, 1e-4, share.shape),
        names.TEMPERATURE_CURVE: chamber[early, None]
        + _heating(share, load)
        + rng.normal(0, 0.02, share.shape),
    }
    return {
        name: Channel(state.cycle[early], rows.astype(np.float32), _VOLTAGE_V)
        for name, rows in curves.items()
    }


def _charges(
    state: Ageing,
    protocol: Protocol,
    ohms: np.ndarray,
    chamber: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The (cycles, samples) time, current, voltage and temperature of every charge."""
    lithium, anode = state.lithium[:, None], state.anode[:, None]
    load = _OVERPOTENTIAL * ohms[:, None]
    charge = lithium * np.linspace(0, 0.995, _CHARGE_SAMPLES)
    rest = _open_circuit_voltage(charge, lithium, anode)
    # The current is the protocol's, unless the voltage limit holds it back.
    current = np.clip((_MAX_V - rest) / load, 0.05 * NOMINAL_AH, protocol.rate(charge) * NOMINAL_AH)
    seconds = 3600 * NOMINAL_AH * np.diff(charge, axis=1) / current[:, :-1]
    cooling = np.exp(-np.maximum(charge - FAST_CHARGE_END, 0) / 0.05)
    heat = np.cumsum(current**2 * load, axis=1) / 9 * cooling
    profiles = {
        names.PROFILE_TIME: np.pad(np.cumsum(seconds, axis=1), ((0, 0), (1, 0))),
        names.PROFILE_CURRENT: current,
        names.PROFILE_VOLTAGE: np.minimum(rest + current * load, _MAX_V)
        + rng.normal(0, 3e-4, rest.shape),
        names.PROFILE_TEMPERATURE: chamber[:, None] + heat + rng.normal(0, 0.02, rest.shape),
    }
    return {name: rows.astype(np.float32) for name, rows in profiles.items()}
