"""Yao's feature series: 90 cycles by five channels in the paper."""

from __future__ import annotations

from collections.abc import Sequence

from batdl.cell import Cell
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.features.series import feature_series


def series_inputs(cells: Sequence[Cell], channels: Sequence[str], early_cycles: int) -> Batch:
    """`series` (cells, cycles, channels)."""
    return to_tensors({"series": feature_series(cells, channels, early_cycles)})


class SeriesDataModule(TensorDataModule):
    """Batches of `series_inputs`. An autoencoder needs no labels."""

    def __init__(
        self, train: Sequence[Cell], val: Sequence[Cell], channels: Sequence[str], early_cycles: int
    ) -> None:
        super().__init__(
            series_inputs(train, channels, early_cycles),
            series_inputs(val, channels, early_cycles) if val else None,
        )
