"""Richter's inputs and labels (section 3.2): masked charging profiles, and weighted SOH curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.curves.health import LABEL_EVERY, every_tenth
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.features.charges import Minutes


@dataclass(frozen=True, eq=False)
class LabelledCharges:
    """A cell's charges, and its state of health at cycles 1, 2, ... for as long as it is known."""

    charges: Minutes
    health: np.ndarray

    def stretched(self, factor: float) -> LabelledCharges:
        """The record of a cell that goes through the same states in `factor` times the cycles."""
        cycle = np.arange(1, round(self.charges.cycle[-1] * factor) + 1)
        source = np.clip(np.round(cycle / factor), 1, self.charges.cycle[-1])
        kept = np.isin(source, self.charges.cycle)
        rows = np.searchsorted(self.charges.cycle, source[kept])
        labelled = np.arange(1, round(len(self.health) * factor) + 1) / factor
        return LabelledCharges(
            Minutes(cycle[kept], self.charges.values[rows], self.charges.steps[rows]),
            np.interp(labelled, np.arange(1, len(self.health) + 1), self.health),
        )


def masked_profiles(records: Sequence[Minutes], max_steps: int, max_cycles: int) -> Batch:
    """`profiles` (cells, max_steps, channels, max_cycles) and `steps` (cells, max_cycles).

    Only a charge's first `steps` minutes are real. A cycle that was interrupted, is missing or
    comes after the record's end has none. Cycle n is at position n - 1.
    """
    channels = records[0].values.shape[-1]
    profiles = np.zeros((len(records), max_steps, channels, max_cycles), np.float32)
    steps = np.zeros((len(records), max_cycles), np.int64)
    for index, record in enumerate(records):
        kept = (record.cycle >= 1) & (record.cycle <= max_cycles)
        at, values = record.cycle[kept] - 1, record.values[kept, :max_steps]
        profiles[index][: values.shape[1], :, at] = values.transpose(1, 2, 0)
        steps[index, at] = np.minimum(record.steps[kept], max_steps)
    return to_tensors({"profiles": profiles, "steps": steps})


def without_padding(batch: Batch) -> Batch:
    """The batch without the minutes and cycles that are masked in every one of its cells."""
    steps = batch["steps"]
    used = steps.any(dim=0).nonzero()
    minutes, cycles = max(int(steps.max()), 1), int(used.max()) + 1 if len(used) else 1
    profiles = batch["profiles"][:, :minutes, :, :cycles]
    return batch | {"profiles": profiles, "steps": steps[:, :cycles]}


def weighted_labels(curves: Sequence[np.ndarray], length: int) -> Batch:
    """`health` and `weights`, both (cells, length). Padding and NaN weigh nothing, and the rest of
    a cell's weights sum to `length` (section 3.3.3), so that every cell counts alike.
    """
    health = pad_rows([curve[:length] for curve in curves], length, np.nan)
    known = np.isfinite(health)
    weights = known * length / np.maximum(known.sum(axis=1, keepdims=True), 1)
    return to_tensors({"health": np.nan_to_num(health), "weights": weights})


def pad_rows(rows: Sequence[np.ndarray], length: int, value: float = 0.0) -> np.ndarray:
    """One array of arrays of unequal length."""
    padded = np.full((len(rows), length, *rows[0].shape[1:]), value)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded


class ChargingDataModule(TensorDataModule):
    """Batches of `masked_profiles`, with `weighted_labels` for every tenth cycle.

    Padding that no cell of a batch reaches is cut off before the batch is served. Scaling is fitted
    on `train` and kept in the network: see `nets.encoder_decoder.ProfileInput`.
    """

    def __init__(
        self,
        train: Sequence[LabelledCharges],
        val: Sequence[LabelledCharges] = (),
        max_steps: int = 120,
        max_cycles: int = 1070,
    ) -> None:
        def tensors(cells: Sequence[LabelledCharges]) -> Batch:
            profiles = masked_profiles([cell.charges for cell in cells], max_steps, max_cycles)
            curves = [every_tenth(cell.health) for cell in cells]
            batch = without_padding(profiles) | weighted_labels(curves, max_cycles // LABEL_EVERY)
            return {name: tensor.contiguous() for name, tensor in batch.items()}

        super().__init__(tensors(train), tensors(val) if val else None)

    def on_before_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        return without_padding(batch)
