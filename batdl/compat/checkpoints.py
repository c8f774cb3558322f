"""Checkpoints of version 1, whose epochs are Lightning's: each holds several passes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from batdl.training.checkpoints import VERSION_KEY, CheckpointIO, mark_epochs_done


def upgrade_checkpoint(checkpoint: dict[str, Any], path: Path, steps_per_pass: int) -> None:
    """Rewrite such a checkpoint to count an epoch for each pass. Any other is left as it is."""
    if checkpoint.get(VERSION_KEY) != 1:
        return
    steps = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]["current"]["ready"]
    passes = steps // steps_per_pass
    mark_epochs_done(checkpoint, (checkpoint["epoch"] + 1) * passes, passes)
    CheckpointIO().save_checkpoint(checkpoint | {VERSION_KEY: 2}, path)
