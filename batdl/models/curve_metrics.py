"""The metrics that only a model with a band, a knee and a warning can have."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.curves.knee import knee_cycle
from batdl.forecast import Forecast
from batdl.preprocess.labels import Fade


def curve_metrics(
    forecasts: Sequence[Forecast], fades: Sequence[Fade], early_cycles: int
) -> dict[str, float]:
    """The share of cells warned of, of later capacities inside the band, and the knee's error."""
    inside, knees = [], []
    for forecast, fade in zip(forecasts, fades, strict=True):
        cycle, capacity = fade.falling((forecast.age or early_cycles) + 1)
        knee_from = early_cycles + 1 if forecast.age is None else 0
        if forecast.capacity_low_Ah is not None and forecast.capacity_high_Ah is not None:
            low, high = (
                np.interp(cycle, forecast.cycle, edge)
                for edge in (forecast.capacity_low_Ah, forecast.capacity_high_Ah)
            )
            inside.append(np.mean((low <= capacity) & (capacity <= high)))
        if forecast.knee_cycle and (observed := knee_cycle(*fade.falling(knee_from))):
            knees.append(100 * abs(forecast.knee_cycle / observed - 1))
    found = {
        "out_of_domain_share": [bool(forecast.out_of_domain) for forecast in forecasts],
        "band_coverage": inside,
        "knee_mape": knees,
    }
    return {name: float(np.mean(values)) for name, values in found.items() if values}
