"""Forecast how a lithium-ion cell will age from its record so far.

The names in `__all__` are the public interface. Each is imported on first use, so that
commands which need no PyTorch start fast.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from batdl.compat.moved import keep_former_paths

if TYPE_CHECKING:
    from batdl.cell import Cell, Channel
    from batdl.errors import BatdlError
    from batdl.forecast import Forecast
    from batdl.io.importer import read_cells
    from batdl.io.store import read_store, write_store
    from batdl.lab.forecast.campaign import Campaign, forecast_campaign
    from batdl.models.base import Model, load_model
    from batdl.models.wrappers.adapted import adapt
    from batdl.run.config import create_model, load_data
    from batdl.run.folder import Run
    from batdl.run.training import train

__version__ = "0.2.0"

keep_former_paths()

_HOMES = {
    "BatdlError": "errors",
    "Campaign": "lab.forecast.campaign",
    "Cell": "cell",
    "Channel": "cell",
    "Forecast": "forecast",
    "Model": "models.base",
    "Run": "run.folder",
    "adapt": "models.wrappers.adapted",
    "create_model": "run.config",
    "forecast_campaign": "lab.forecast.campaign",
    "load_data": "run.config",
    "load_model": "models.base",
    "read_cells": "io.importer",
    "read_store": "io.store",
    "train": "run.training",
    "write_store": "io.store",
}

__all__ = [
    "BatdlError",
    "Campaign",
    "Cell",
    "Channel",
    "Forecast",
    "Model",
    "Run",
    "adapt",
    "create_model",
    "forecast_campaign",
    "load_data",
    "load_model",
    "read_cells",
    "read_store",
    "train",
    "write_store",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'batdl' has no attribute {name!r}")
    return getattr(importlib.import_module(f"batdl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
