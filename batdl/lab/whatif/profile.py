"""Richter 2020, chapter 4: what a model says of a cell that is always charged with one profile."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from batdl.cell import (
    PROFILE_CURRENT,
    PROFILE_TEMPERATURE,
    PROFILE_TIME,
    PROFILE_VOLTAGE,
    Cell,
    Channel,
)
from batdl.errors import BatdlError
from batdl.evaluation.plausibility import Check, Curves, horizons_agree, more_current_ages_faster
from batdl.features.charges import STEP_S, elapsed_s, integral, samples
from batdl.models.base import Model
from batdl.models.richter2020.base import ChargingModel, MeasuredChargesModel
from batdl.models.wrappers.base import Wrapper

SPEEDUPS = (1.0, 1.25, 2.0, 4.0)
"""The multiples of the profile's current that are compared. The thesis uses 1, 2 and 4."""

_HORIZONS = 6  # as many as in the thesis
_FEWEST_POINTS = 2000  # a limit: a profile with fewer rows is interpolated
_LONGEST_HORIZON = 100_000  # a limit on time
_MOST_CHARGE = 1.2  # a limit, as a share of nominal capacity: more suggests a wrong unit


@dataclass(frozen=True, eq=False)
class WhatIf:
    """A model's answer to a repeated profile.

    Attributes:
        profile: The charge after scaling and mapping, as the model was given it.
        curves: At `time_scale` and at its `SPEEDUPS`. A curve stays at end of life once there.
        warnings: Why the answer is not to be trusted.
        notes: What was repaired or assumed.
    """

    profile: Cell
    time_scale: float
    eol_percent: float
    curves: Curves
    checks: Sequence[Check]
    warnings: Sequence[str]
    notes: Sequence[str]
    simulated: bool

    @property
    def horizons(self) -> list[int]:
        return sorted(self.curves[self.time_scale])

    def life(self, time_scale: float | None = None, horizon: int | None = None) -> int | None:
        """The first cycle at end of life, or None. By default as asked, at the longest horizon."""
        curve = self.curves[time_scale or self.time_scale][horizon or self.horizons[-1]]
        dead = np.flatnonzero(curve <= self.eol_percent)
        return int(dead[0]) + 1 if dead.size else None


def charging_model(model: Model) -> ChargingModel:
    """The model itself, or the one that it wraps, if that reads charging profiles."""
    while isinstance(model, Wrapper):
        model = model.model
    if not isinstance(model, ChargingModel):
        raise BatdlError(
            f"A {type(model).__name__} does not read charging profiles, so it cannot tell one from "
            "another. Train one that does: batdl train model=stateful_lstm_forecast data=severson "
            "split=all"
        )
    return model


def whatif(
    model: Model,
    profile: Cell,
    *,
    time_scale: float = 1.0,
    voltage_window: Sequence[float] | None = None,
    horizons: Sequence[int] | None = None,
) -> WhatIf:
    """Repeat a cell's first charge, and check the answer for plausibility.

    Args:
        time_scale: Charge this many times faster, with this many times the current.
        voltage_window: The least and the greatest voltage of the profile's chemistry. They are
            mapped linearly onto the training cells'.
        horizons: Numbers of cycles. By default six, across the lives seen in training.
    """
    notes, warnings = list(profile.notes), []
    if isinstance(model, Wrapper):
        warnings.append("The model's intervals or adaptation are not applied to these curves.")
    model = charging_model(model)
    if not 0 < time_scale < np.inf:
        raise BatdlError(f"--time-scale must be a positive number, not {time_scale}.")
    horizons = _horizons(model, horizons)
    profile = _first_charge(profile, (PROFILE_TIME, *model.inputs))
    if isinstance(model, MeasuredChargesModel):
        profile = _with_voltage(profile, model, voltage_window, notes)
        profile = _with_temperature(profile, model, warnings)
    elif voltage_window:
        notes.append("this model reads no voltage, so the voltage window has no effect")

    scales = [time_scale * speedup for speedup in SPEEDUPS]
    views = {scale: model.view(_time_scaled(profile, scale)) for scale in scales}
    if any(model.reasons_to_refuse(view) for view in views.values()):
        raise BatdlError(
            f"{profile.cell_id}: the charge is over within seconds. Check the unit of time "
            "(--unit time=min) and --time-scale."
        )
    eol_percent = 100 * model.eol_fraction
    curves = {
        scale: {h: _held(100 * model.repeat_charge(view, h), eol_percent) for h in horizons}
        for scale, view in views.items()
    }
    scaled = _time_scaled(profile, time_scale)
    return WhatIf(
        scaled,
        time_scale,
        eol_percent,
        curves,
        [horizons_agree(curves), more_current_ages_faster(curves, eol_percent)],
        [*_doubts(model, scaled, horizons[-1]), *warnings],
        notes,
        model.domain.simulated or profile.simulated,
    )


def _horizons(model: ChargingModel, asked: Sequence[int] | None) -> list[int]:
    if asked is None:
        shortest, longest = model.known_cycles
        spread = np.linspace(min(shortest, 0.6 * longest), longest, _HORIZONS)
        asked = np.maximum(spread // 10 * 10, np.arange(_HORIZONS) + 1).astype(int).tolist()
    if not asked or not all(1 <= horizon <= _LONGEST_HORIZON for horizon in asked):
        raise BatdlError(f"--horizons must be from 1 to {_LONGEST_HORIZON:,} cycles, not {asked}.")
    if len(set(asked)) == 1:  # one curve would agree with itself, whatever the model
        asked = [asked[0] // 2 or 2, *asked]
    return sorted(set(asked))


def _first_charge(cell: Cell, names: Sequence[str]) -> Cell:
    """Only the first charge, with points added along the lines of a table that has few rows."""
    cell = cell.until(int(cell[PROFILE_TIME].cycle[0]), names)
    time = elapsed_s(cell)[0]
    row = np.arange(len(time))
    rows = np.union1d(row, np.interp(np.linspace(0, time[-1], _FEWEST_POINTS), time, row))
    channels = {
        name: Channel(np.ones(1), np.interp(rows, row, samples(cell, name)[0])[None])
        for name in cell.channels
    }
    return replace(cell, channels=channels, protocol="")


def _replaced(profile: Cell, name: str, values: np.ndarray) -> Cell:
    channel = Channel(profile[PROFILE_TIME].cycle, values)
    return replace(profile, channels={**profile.channels, name: channel})


def _time_scaled(profile: Cell, factor: float) -> Cell:
    """Section 4.1: the same charge in less time. Voltage and temperature are left as they are."""
    profile = _replaced(profile, PROFILE_TIME, elapsed_s(profile) / factor)
    return _replaced(profile, PROFILE_CURRENT, profile[PROFILE_CURRENT].values * factor)


def _with_voltage(
    profile: Cell, model: MeasuredChargesModel, window: Sequence[float] | None, notes: list[str]
) -> Cell:
    if PROFILE_VOLTAGE not in profile:
        raise BatdlError(
            f"{profile.cell_id}: the profile has no voltage, and this model reads it. Add a column "
            "voltage_V, or use model=stateful_lstm_forecast, which reads the current alone."
        )
    if window is None:
        return profile
    (low, high), (new_low, new_high) = window, model.voltage_window
    if not -np.inf < low < high < np.inf:
        raise BatdlError(f"--voltage-window needs LOW below HIGH, not {low:g} and {high:g}.")
    notes.append(
        f"voltages of {low:g} to {high:g} V were mapped to {new_low:.2f} to {new_high:.2f}"
    )
    share = (profile[PROFILE_VOLTAGE].values - low) / (high - low)
    return _replaced(profile, PROFILE_VOLTAGE, new_low + share * (new_high - new_low))


def _with_temperature(profile: Cell, model: MeasuredChargesModel, warnings: list[str]) -> Cell:
    if PROFILE_TEMPERATURE not in model.inputs or PROFILE_TEMPERATURE in profile:
        return profile
    typical = model.typical_temperature_C
    warnings.append(
        f"The profile has no temperature_C, which this model reads: {typical:.1f} °C, as in "
        "training, was assumed."
    )
    steady = np.full(profile[PROFILE_TIME].values.shape, typical)
    return _replaced(profile, PROFILE_TEMPERATURE, steady)


def _held(health: np.ndarray, end: float) -> np.ndarray:
    """The curve, held at `end` once it gets there: no model has learned what follows."""
    return np.where(np.minimum.accumulate(health) <= end, end, health)


def _doubts(model: ChargingModel, profile: Cell, horizon: int) -> list[str]:
    view, time = model.view(profile), elapsed_s(profile)
    outside = [*model.domain.misfits(view), *model.unfamiliar(view)]
    if horizon > (known := model.known_cycles[1]):
        outside.append(f"the horizon is {horizon} cycles, and no training curve exceeds {known}")
    doubts = [f"Outside what the model was trained on: {reason}." for reason in outside]
    charge_Ah = integral(profile[PROFILE_CURRENT].values, time).max() / 3600
    if charge_Ah > _MOST_CHARGE * profile.nominal_Ah:
        doubts.append(
            f"The profile puts {charge_Ah:.3g} Ah into a cell of {profile.nominal_Ah:g} Ah. Check "
            "--nominal-ah and the units."
        )
    if isinstance(model, MeasuredChargesModel) and time.max() > STEP_S * model.max_steps:
        doubts.append(f"The model reads only the first {model.max_steps} minutes of the charge.")
    if model.whatif_caveat:
        doubts.append(f"{model.whatif_caveat} To forecast, use model=stateful_lstm_forecast.")
    return doubts
