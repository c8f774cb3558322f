"""Draw docs/images/forecast.png: three cells of `batdl forecast --demo`, and the advice on each."""

from __future__ import annotations

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batdl import forecast_campaign
from batdl.decisions.advice import Advice
from batdl.report.cells import Entry
from batdl.simulate.campaign import SPEC, simulate_campaign

TARGET = Path(__file__).parents[1] / "docs" / "images" / "forecast.png"
_COLOURS = {Advice.WILL_FAIL: "#b3382c", Advice.CONTINUE: "#1f6fb5", Advice.WILL_PASS: "#17754a"}
_END_PERCENT = 80


def main() -> None:
    entries = forecast_campaign(simulate_campaign(), spec=SPEC).entries
    matplotlib.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    axes = figure.add_subplot(xlabel="Cycle", ylabel="Capacity (% of nominal)")
    for advice, colour in _COLOURS.items():
        advised = [entry for entry in entries if entry.verdict and entry.verdict.advice == advice]
        middle_aged = [entry for entry in advised if 0.3 < entry.fade.last_cycle / SPEC < 0.7]
        ranked = sorted(middle_aged or advised, key=lambda entry: entry.life or 0)
        _draw(axes, ranked[len(ranked) // 2], advice, colour)
    axes.axhline(_END_PERCENT, color="0.4", linestyle=":", linewidth=1)
    axes.axvline(SPEC, color="0.4", linestyle=":", linewidth=1)
    axes.text(15, _END_PERCENT + 0.3, "end of life", color="0.35")
    axes.text(SPEC + 15, 100, f"spec: {SPEC} cycles", color="0.35", va="center")
    axes.set(xlim=(0, 2 * SPEC), ylim=(_END_PERCENT - 1.5, 101), yticks=range(80, 101, 5))
    title = "Simulated cells on test: measured so far, then the forecast and its 90% band"
    axes.set_title(title, loc="left", size=10.5)
    axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 0.15))
    TARGET.parent.mkdir(exist_ok=True)
    figure.savefig(TARGET, dpi=110, metadata={"Software": None})


def _draw(axes: Axes, entry: Entry, label: str, colour: str) -> None:
    forecast, fade = entry.forecast, entry.fade
    assert forecast is not None
    ahead, percent = forecast.cycle >= fade.last_cycle, 100 / forecast.nominal_Ah
    curves = forecast.capacity_Ah, forecast.capacity_low_Ah, forecast.capacity_high_Ah
    curve, low, high = percent * np.array(curves)[:, ahead]
    axes.plot(fade.cycle, percent * fade.capacity_Ah, color=colour, linewidth=1.6, label=label)
    axes.plot(fade.cycle[-1], percent * fade.capacity_Ah[-1], "o", color=colour, markersize=5)
    axes.plot(forecast.cycle[ahead], curve, color=colour, linestyle="--", linewidth=1.3)
    axes.fill_between(forecast.cycle[ahead], low, high, color=colour, alpha=0.15, linewidth=0)


if __name__ == "__main__":
    main()
