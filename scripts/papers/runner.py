"""Trains the runs that a paper's tables need, and finishes or reuses those already there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import batdl


@dataclass(frozen=True)
class Runner:
    """Runs go under `folder`. The user's `overrides` come last, so they win."""

    folder: Path
    overrides: Sequence[str] = ()

    def __call__(self, name: str, *overrides: str) -> batdl.Run:
        run, words = batdl.Run(self.folder / name), [*overrides, *self.overrides]
        if run.started:
            return batdl.train(*words, f"resume={run.folder}")
        return batdl.train(*words, out=run.folder)
