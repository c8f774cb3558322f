"""Writing a campaign's folder, which the next run on it builds on."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime
from pathlib import Path

from batdl.errors import BatdlError
from batdl.report.csv_files import write_columns, write_curves
from batdl.report.page import Page, write_page
from batdl.run.campaign.campaign import Campaign
from batdl.run.campaign.columns import group_columns, running_columns, running_records
from batdl.run.campaign.history import Snapshot, read_history, record
from batdl.run.campaign.page import campaign_page
from batdl.run.predict import require_free


def open_folder(out: Path, overwrite: bool, simulated: bool = False) -> list[Snapshot]:
    """A folder's earlier runs. One that holds other results is refused."""
    if out.exists() and not out.is_dir():
        raise BatdlError(f"{out} is a file. Name a folder with --out.")
    history = read_history(out)
    if not history:
        require_free(out, overwrite, ("groups.csv", "backtest.csv", "model"))
    elif simulated and not history[-1].simulated and not overwrite:
        raise BatdlError(
            f"{out} holds forecasts of real cells, and these rest on simulated ones. Choose "
            "another --out, or add --overwrite."
        )
    return history


def write_campaign(campaign: Campaign, out: Path, overwrite: bool = False) -> Page:
    """Write everything, and return what the report says."""
    simulated, unit = campaign.simulated, campaign.age_unit
    history = open_folder(out, overwrite, simulated)
    earlier = record(out, history, snapshot(campaign))  # first: it marks the folder as ours
    entries = [
        replace(entry, earlier=[run.of(name) for run in earlier if name in run.forecasts])
        for entry in campaign.entries
        for name in [entry.cell.cell_id]
    ]
    tables = {
        "predictions.csv": running_columns(entries, campaign.spec),
        "groups.csv": group_columns(campaign.grouping, campaign.group_by, unit),
        "backtest.csv": campaign.backtest.columns(unit),
    }
    for name, columns in tables.items():
        write_columns(columns, out / name, simulated)
    write_curves(running_records(entries), out / "curves.csv", simulated)
    campaign.model.save(out / "model")
    page = campaign_page(campaign, entries, earlier[-1] if earlier else None, bool(history))
    write_page(page, out / "report.html")
    return page


def snapshot(campaign: Campaign, when: datetime | None = None) -> Snapshot:
    """What the history keeps of a run."""
    forecasts = {}
    for entry in campaign.entries:
        if forecast := entry.forecast:
            assert forecast.life_low is not None and forecast.life_high is not None
            lives = float(forecast.life), float(forecast.life_low), float(forecast.life_high)
            forecasts[forecast.cell_id] = (*lives, entry.verdict.advice if entry.verdict else None)
    return Snapshot(
        f"{when or datetime.now():%Y-%m-%d %H:%M}",
        campaign.model.eol_fraction,
        campaign.model.eol_reference,
        campaign.age_unit,
        campaign.simulated,
        {entry.cell.cell_id: entry.fade.last_cycle for entry in campaign.entries},
        forecasts,
    )
