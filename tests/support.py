"""Helpers that several test modules share."""

import importlib
import multiprocessing
import os
import signal
import sys
import time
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
    return [f"model={model}", *quick(model), "data.n_cells=24", "trainer=cpu", "logger=none"]


class Forked:
    """`batdl WORDS...` in a process of its own, without the seconds that importing takes."""

    def __init__(self, *words):
        from batdl.cli.main import main

        def command():
            os.dup2(writer, 2)
            sys.stderr = os.fdopen(2, "w", buffering=1)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.exit(main(list(map(str, words))))

        importlib.import_module("batdl.models.neural")  # once, for all the forks
        self._reader, writer = os.pipe()
        self.process = multiprocessing.get_context("fork").Process(target=command)
        self.process.start()
        os.close(writer)

    def wait_for(self, path):
        while not path.exists():
            assert self.process.is_alive(), self.finish()
            time.sleep(0.002)

    def finish(self, stop=None):
        """The exit status and standard error, once the process and its workers are gone."""
        if stop:
            os.kill(self.process.pid, stop)
        with os.fdopen(self._reader) as stream:
            error = stream.read()
        self.process.join()
        return self.process.exitcode, error


def capacity_cell(capacity, first_cycle=1, nominal_Ah=1.0, **facts):
    cycle = np.arange(len(capacity)) + first_cycle
    channels = {CAPACITY: Channel(cycle, np.asarray(capacity, dtype=float))}
    return Cell(facts.pop("cell_id", "cell"), nominal_Ah, channels, **facts)


def assert_same_forecasts(first, second):
    for a, b in zip(first, second, strict=True):
        for name, value in vars(a).items():
            np.testing.assert_equal(getattr(b, name), value, err_msg=f"{a.cell_id}: {name}")
