"""Checkpoints: written atomically, read without running code, and counted in true epochs."""

from __future__ import annotations

import pickle
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from batdl.atomic import atomic
from batdl.errors import BatdlError
from batdl.serial import describe, pack, rebuild, unpack

VERSION = 3
VERSION_KEY = "batdl_checkpoint_version"
MODEL = "batdl_model"


class CheckpointIO(TorchCheckpointIO):
    """Lightning's plugin for all the checkpoints of a fit."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        buffer = BytesIO()
        torch.save(checkpoint, buffer)
        with atomic(Path(path)) as scratch:
            scratch.write_bytes(buffer.getvalue())

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return read_checkpoint(path)


def read_checkpoint(path: Any) -> dict[str, Any]:
    """A checkpoint's tensors and plain values, on the CPU. Any other object is refused."""
    try:
        checkpoint: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
    except FileNotFoundError as error:
        raise BatdlError(f"There is no checkpoint {path}. Check the path.") from error
    except (RuntimeError, EOFError, OSError, KeyError, pickle.UnpicklingError) as error:
        raise BatdlError(
            f"{path} is damaged, or holds more than tensors and plain values. Delete it to start "
            "that fit afresh."
        ) from error
    if checkpoint.get(VERSION_KEY, 0) > VERSION:
        raise BatdlError(f"{path} was written by a newer batdl. Upgrade batdl.")
    return checkpoint


def record_of(model: Any) -> dict[str, Any]:
    """A model's settings and state as tensors and plain values, for a checkpoint."""
    arrays: dict[str, np.ndarray] = {}
    state = pack(model.state(), arrays)
    try:
        settings = describe(model)
    except BatdlError:  # such as a network from a lambda, which trains but cannot be saved
        settings = None
    tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
    return {"settings": settings, "state": state, "arrays": tensors}


def model_in(record: dict[str, Any], folder: Path | None) -> Any:
    """The inverse of `record_of`."""
    if record["settings"] is None:
        raise BatdlError(
            "The checkpoint lacks its model's settings, because they cannot be saved. Create the "
            "model again, and give the checkpoint to its from_lightning."
        )
    try:
        return rebuild(record["settings"], folder).restore(state_in(record))
    except ImportError as error:
        raise BatdlError(
            f"The checkpoint needs code that is not installed ({error}). Put it on the Python path."
        ) from error


def state_in(record: dict[str, Any]) -> dict[str, Any]:
    return dict(unpack(record["state"], {n: t.numpy() for n, t in record["arrays"].items()}))


def mark_epochs_done(checkpoint: dict[str, Any], epochs: int, passes: int) -> None:
    """Make a checkpoint read as one written after a fit of so many epochs, each of one pass.

    Args:
        passes: How many were packed into each of the epochs that Lightning counted.
    """
    loop = checkpoint["loops"]["fit_loop"]
    checkpoint["epoch"] = epochs
    for counts in loop["epoch_progress"].values():
        counts.update(dict.fromkeys(counts, epochs))
    batches = loop["epoch_loop.batch_progress"]["current"]
    batches.update({name: count // passes for name, count in batches.items()})
