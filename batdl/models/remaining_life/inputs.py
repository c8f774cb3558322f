"""A cell as it stood at an age: the regression's features, and the network's forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batdl.cell import CAPACITY, Cell
from batdl.features.arrays import Features, join
from batdl.features.covariates import Covariates
from batdl.features.history import features_at
from batdl.features.records import records_at
from batdl.forecast import INTERVAL
from batdl.models.campaign_transformer.context import ContextCells
from batdl.models.campaign_transformer.network import Network
from batdl.thinned import Records


@dataclass(frozen=True, eq=False)
class Snapshots:
    """A row for each (cell, age).

    Attributes:
        features: With the median (`network`) and half the 90% interval (`network_spread`) of the
            network's log(life left / age).
        quantiles: (rows, LEVELS, PROBABILITIES), as from `Network.quantiles`.
        cell: Which of the cells each row is of.
    """

    features: Features
    quantiles: np.ndarray
    records: Records
    cell: np.ndarray

    @property
    def age(self) -> np.ndarray:
        return self.features["age"][:, 0]


@dataclass(frozen=True, eq=False)
class SnapshotMaker:
    """Reads histories beside one campaign's cells. `curves` is whether it reads Q(V)."""

    network: Network
    context: ContextCells
    covariates: Covariates
    eol_fraction: float
    curves: bool

    def now(self, cells: Sequence[Cell], visible: np.ndarray | None = None) -> Snapshots:
        """Each cell at its last measurement; by default, beside all the other cells."""
        visible = self.context.others(cells) if visible is None else visible
        return self.at(cells, [cell[CAPACITY].cycle[-1:] for cell in cells], visible)

    def at(
        self, cells: Sequence[Cell], ages: Sequence[np.ndarray], visible: np.ndarray
    ) -> Snapshots:
        """Each cell at its own list of ages, beside the (cells, context) that it may see."""
        pairs, eol = list(zip(cells, ages, strict=True)), self.eol_fraction
        features = join([features_at(*pair, eol, self.covariates, self.curves) for pair in pairs])
        records = Records.joined([records_at(*pair, eol) for pair in pairs])
        owner = np.repeat(np.arange(len(cells)), [len(each) for each in ages])
        quantiles = self.network.quantiles(self.context.inputs(cells, records, owner, visible))
        low, median, high = quantiles[:, -1, INTERVAL].T[..., None]
        features |= {"network": median, "network_spread": (high - low) / 2}
        return Snapshots(features, quantiles, records, owner)
