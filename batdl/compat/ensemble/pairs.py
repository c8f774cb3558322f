"""Networks that learn from pairs of cells: from the difference in features, that in life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from batdl.compat.ensemble.settings import require_counts
from batdl.estimators.member import Member, evenly_by_target
from batdl.features.blocks import Blocks, columns, require_blocks
from batdl.serial import State
from batdl.training.context import Context
from batdl.training.settings import Training

_MOST_REFERENCES = 48


@dataclass(frozen=True, kw_only=True)
class Pairs(Member):
    """Forecasts a cell from each of some training cells in turn, and takes the mean.

    Attributes:
        networks: How many are averaged. Those of all the folds train together, in one fit.
        input_noise: Added to the differences in training, in standard deviations.
    """

    inputs: Sequence[str]
    networks: int = 4
    hidden_size: int = 16
    input_noise: float = 0.15
    training: Training = field(default_factory=Training)

    def __post_init__(self) -> None:
        require_blocks("inputs", self.inputs)
        require_counts(self, "networks", "hidden_size")

    def _fit(
        self, blocks: Blocks, target: np.ndarray, weights: np.ndarray, context: Context
    ) -> list[State]:
        from batdl.compat.ensemble.pair_training import train_pair_networks  # imports PyTorch

        inputs, each = columns(blocks, self.inputs), np.repeat(weights, self.networks, axis=0)
        trained = train_pair_networks(
            inputs, target, each, self.hidden_size, self.input_noise, self.training, context
        )
        learned = {name: np.split(array, len(weights)) for name, array in trained.items()}
        states = []
        for index, row in enumerate(weights):
            references = evenly_by_target(np.flatnonzero(row), target, _MOST_REFERENCES)
            states.append(
                {
                    "weights": {name: parts[index] for name, parts in learned.items()},
                    "references": inputs[references],
                    "reference_target": float(target[references].mean()),
                }
            )
        return states

    def _predict(self, state: State, blocks: Blocks) -> np.ndarray:
        """`pair_training.PairNetworks` in NumPy, averaged over the networks and the references."""
        inputs, references = columns(blocks, self.inputs), state["references"]
        net = state["weights"]
        own, theirs = inputs @ net["hidden"] + net["hidden_bias"], references @ net["hidden"]
        bent = np.zeros_like(own)
        for reference in theirs.transpose(1, 0, 2):
            hidden = own - reference[:, None]
            bent += hidden * (1 + np.tanh(hidden / 2)) / (2 * len(references))  # SiLU
        gaps = bent @ net["output"] + (inputs - references.mean(axis=0)) @ net["linear"]
        return np.asarray(state["reference_target"] + (gaps[..., 0] + net["bias"]).mean(axis=0))
