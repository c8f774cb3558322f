"""Writing a `WhatIf` to a folder and to the terminal."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from batdl.atomic import write_text
from batdl.cell import PROFILE_CURRENT, PROFILE_TEMPERATURE, PROFILE_TIME, PROFILE_VOLTAGE
from batdl.console import print_table
from batdl.evaluation.plausibility import TOLERANCE
from batdl.lab.whatif.profile import WhatIf
from batdl.plots import Lines, Table
from batdl.report.attention import Alert
from batdl.report.page import Page, write_page
from batdl.run.folder import write_json

log = logging.getLogger(__name__)

_QUANTITIES = {
    PROFILE_CURRENT: "Current (A)",
    PROFILE_VOLTAGE: "Voltage (V)",
    PROFILE_TEMPERATURE: "Temperature (°C)",
}


def write_whatif(result: WhatIf, out: Path) -> None:
    """Write `curves.csv`, `whatif.json` and `report.html`, and print the tables and warnings."""
    write_text(out / "curves.csv", _curves(result).to_csv(index=False, lineterminator="\n"))
    summary = {
        "predicted_life": result.life(),
        "checks": [asdict(check) for check in result.checks],
        "warnings": list(result.warnings),
        "simulated": result.simulated,
    }
    write_json(out / "whatif.json", summary)
    health, checks = _health_table(result), _checks_table(result)
    page = Page(
        title=f"Ageing under the profile “{result.profile.cell_id}”",
        summary=_summary(result),
        simulated=result.simulated,
        alerts=[
            *(Alert("bad", f"Fails: {c.name}", c.finding) for c in result.checks if not c.passed),
            *(Alert("warning", "Warning", warning) for warning in result.warnings),
        ],
        sections={
            "State of health": [*_health_plots(result), health, checks],
            "The profile, as the model was given it": _profile_plots(result),
        },
        notes={"Repairs and notes": result.notes},
    )
    write_page(page, out / "report.html")

    for note in result.notes:
        log.info("%s: %s.", result.profile.cell_id, note)
    print_table(health)
    print()
    for name, verdict, finding in checks.rows:
        print(f"{verdict}  {name}: {finding}")
    print(f"\n{page.summary}", flush=True)
    for warning in result.warnings:
        log.warning("%s", warning)
    if result.simulated:
        log.warning("The model was trained on simulated cells.")
    log.info("Report: %s", out / "report.html")


def _summary(result: WhatIf) -> str:
    life, end = result.life(), f"End of life, {result.eol_percent:g}% of nominal capacity,"
    when = f"comes at cycle {life}" if life else f"is not reached in {result.horizons[-1]} cycles"
    failed = [check.name for check in result.checks if not check.passed]
    verdict = f"Not plausible: it fails {' and '.join(map(repr, failed))}." if failed else ""
    return f"{end} {when}. {verdict or 'Both plausibility checks pass.'}"


def _in_life(result: WhatIf, scale: float, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    curve = result.curves[scale][horizon][: result.life(scale, horizon)]
    return np.arange(1, len(curve) + 1), curve


def _curves(result: WhatIf) -> pd.DataFrame:
    parts = []
    for scale in result.curves:
        for horizon in result.horizons:
            cycle, health = _in_life(result, scale, horizon)
            columns: Mapping[str, object] = {
                "time_scale": scale,
                "horizon": horizon,
                "cycle": cycle,
                "soh_percent": health.round(4),
                "capacity_Ah": (health / 100 * result.profile.nominal_Ah).astype(np.float32),
            }
            parts.append(pd.DataFrame(columns))
    table = pd.concat(parts)
    return table.assign(simulated="true") if result.simulated else table


def _health_table(result: WhatIf) -> Table:
    def entry(scale: float, horizon: int) -> str:
        life = result.life(scale, horizon)
        return f"ended at {life}" if life else f"{result.curves[scale][horizon][-1]:.1f}%"

    columns = [
        f"× {scale:g}" + " (asked)" * (scale == result.time_scale) for scale in result.curves
    ]
    rows = [[str(h), *(entry(scale, h) for scale in result.curves)] for h in result.horizons]
    caption = "A time scale of × 2 puts in the same charge with twice the current in half the time."
    return Table("SOH at each horizon, by time scale", ["cycles", *columns], rows, caption)


def _checks_table(result: WhatIf) -> Table:
    rows = [[c.name, "pass" if c.passed else "FAIL", c.finding] for c in result.checks]
    caption = f"A check allows {TOLERANCE:g} points of SOH."
    return Table("Plausibility", ["check", "result", "finding"], rows, caption)


def _health_plots(result: WhatIf) -> list[Lines]:
    longest_first = result.horizons[::-1]  # so that curves which agree all stay visible
    by_horizon = {f"{h} cycles": _in_life(result, result.time_scale, h) for h in longest_first}
    by_scale = {f"time scale × {s:g}": _in_life(result, s, longest_first[0]) for s in result.curves}
    axes = "Cycle", "SOH (% of nominal capacity)"
    return [
        Lines("At each horizon", *axes, by_horizon, "The curves should lie on one another."),
        Lines("With more current", *axes, by_scale, "A faster charge should lie lower."),
    ]


def _profile_plots(result: WhatIf) -> list[Lines]:
    profile = result.profile
    minutes = profile[PROFILE_TIME].values[0] / 60
    return [
        Lines(label.split()[0], "Time (min)", label, {label: (minutes, profile[name].values[0])})
        for name, label in _QUANTITIES.items()
        if name in profile
    ]
