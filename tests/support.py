"""Helpers that several test modules share."""

from pathlib import Path

import numpy as np

from batdl.cell import CAPACITY, Cell, Channel
from batdl.run.config import CONF

TESTS = Path(__file__).parent
MODELS = sorted(path.stem for path in (CONF / "model").glob("*.yaml"))
SILENT = {"accelerator": "cpu", "enable_progress_bar": False, "enable_model_summary": False}
"""For a stock `Trainer`."""


def quick(model):
    """The overrides with which a model fits in about a second."""
    path = TESTS / "quick" / f"{model}.txt"
    return path.read_text().splitlines() if path.exists() else []


def small_run(model="tm_seq2seq"):
    return [f"model={model}", *quick(model), "data.n_cells=24", "trainer=cpu"]


def capacity_cell(capacity, first_cycle=1, nominal_Ah=1.0, **facts):
    cycle = np.arange(len(capacity)) + first_cycle
    channels = {CAPACITY: Channel(cycle, np.asarray(capacity, dtype=float))}
    return Cell(facts.pop("cell_id", "cell"), nominal_Ah, channels, **facts)


def assert_same_forecasts(first, second):
    for a, b in zip(first, second, strict=True):
        for name, value in vars(a).items():
            np.testing.assert_equal(getattr(b, name), value, err_msg=f"{a.cell_id}: {name}")
