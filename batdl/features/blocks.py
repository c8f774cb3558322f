"""Blocks: the named, standardised inputs that a regression chooses from.

A block is a feature, or a simple function of one, less its training median and divided by its
standard deviation. docs/models/ensemble.md lists them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from batdl.errors import BatdlError
from batdl.features.arrays import ColumnStatistics, Features
from batdl.features.covariates import CHANNEL_FEATURES

Blocks = dict[str, np.ndarray]
"""Named inputs of the shape (cells, columns), each with a mean squared length of one."""

Transform = Callable[[np.ndarray, ColumnStatistics], np.ndarray]
"""From a feature's values, and its statistics over the training cells, to a block's columns."""

# Priors: how many standard deviations beyond the training range an input still has an effect.
# Rates of ageing extrapolate well; other inputs stop at the edge of the range.
RATE_MARGIN, _CHANNEL_MARGIN = 3.0, 1.0

# Limits: smaller differences are within a cycler's error, however alike the training cells are.
_LEAST_SPREAD = {"first_capacity": 0.004, "capacity": 0.004, "rise": 0.001, "plateau": 0.01}


def log_rate(rate: np.ndarray, training: ColumnStatistics) -> np.ndarray:
    """arcsinh(rate / typical rate): a logarithm for fast rates, yet defined at zero."""
    return np.asarray(np.arcsinh(rate / training.magnitude))


def contrast(shape: np.ndarray, training: ColumnStatistics) -> np.ndarray:
    """The differences between neighbouring readings of a curve, each in standard deviations."""
    return np.diff(shape / training.spread, axis=1)


def _direction(rate: np.ndarray, training: ColumnStatistics) -> np.ndarray:
    relative = rate / training.magnitude
    return np.asarray(relative / (np.linalg.norm(relative, axis=1, keepdims=True) + 1e-9))


def _curvature(shape: np.ndarray, training: ColumnStatistics) -> np.ndarray:
    """The log ratio of the capacities delivered in neighbouring bands of voltage."""
    delivered = np.diff(shape, axis=1, prepend=0, append=1)
    return np.diff(np.log(np.maximum(delivered, 1e-4)), axis=1)


def _robust_score(values: np.ndarray, training: ColumnStatistics) -> np.ndarray:
    """For a lab's own channels, which come in any unit. Those that never vary are left out."""
    deviation = np.abs(training.values - training.median)
    varies = deviation.max(axis=0) > 1e-9 * np.abs(training.values).max(axis=0)
    width = np.maximum(2 * np.quantile(deviation, 0.75, axis=0), 0.1 * deviation.mean(axis=0))
    return np.asarray(np.arcsinh((values - training.median)[:, varies] / width[varies]))


@dataclass(frozen=True)
class Block:
    """How a block is made.

    Attributes:
        margin: The standard deviations beyond the training range at which it is clipped.
        fades_with: A feature that storage before the test moves. If that lies z standard
            deviations beyond its training range, the block is multiplied by exp(-z² / 2).
    """

    feature: str
    transform: Transform = lambda values, training: values
    margin: float = 0.0
    fades_with: str | None = None


CAPACITY_BLOCKS = {
    "first_capacity": Block("first_capacity", fades_with="first_capacity"),
    "rise": Block("rise", fades_with="rise"),
    "capacity": Block("capacity", margin=RATE_MARGIN),
    "fade": Block("fade", log_rate, RATE_MARGIN),
    "fade_acceleration": Block("fade_acceleration", fades_with="rise"),
    "linear_eol": Block("linear_eol", margin=RATE_MARGIN),
}
CURVE_BLOCKS = {
    "curve_rate": Block("curve_rate", log_rate, RATE_MARGIN),
    "curve_pattern": Block("curve_rate", _direction),
    "shape_curvature": Block("shape", _curvature),
    "first_shape_contrast": Block("first_shape", contrast),
}
COVARIATE_BLOCKS = {
    "conditions": Block("conditions"),
    **{name: Block(name, _robust_score, _CHANNEL_MARGIN) for name in CHANNEL_FEATURES},
}
BLOCKS = CAPACITY_BLOCKS | CURVE_BLOCKS | COVARIATE_BLOCKS


def known_blocks() -> Mapping[str, Block]:
    """`BLOCKS`, and those that the configs and saved models of earlier releases may name."""
    from batdl.compat.blocks import RETIRED_BLOCKS

    return BLOCKS | RETIRED_BLOCKS


class Encoder:
    """Turns features into the blocks of these groups, by the statistics of the training cells.

    A block whose feature the training cells lack is left out. An unknown value is the median.
    """

    def __init__(self, training: Features, groups: Iterable[str]) -> None:
        known = known_blocks()
        wanted = {name: known[name] for name in block_names(groups)}
        self._reads_runways = "runways" in wanted
        training = self._completed(training)
        self._blocks = {name: each for name, each in wanted.items() if each.feature in training}
        used = {name for each in self._blocks.values() for name in (each.feature, each.fades_with)}
        self._features = {name: statistics(name, training[name]) for name in filter(None, used)}
        self._columns = {
            name: statistics(name, values)
            for name in self._blocks
            if (values := self._transformed(name, training)).size
        }

    def encode(self, features: Features) -> Blocks:
        """The blocks, held near the training range so that a regression extrapolates safely."""
        blocks, features = {}, self._completed(features)
        for name, training in self._columns.items():
            block, values = self._blocks[name], self._transformed(name, features)
            if name != "conditions":  # `Covariates` has clipped and standardised them
                values = _standardised(training.clipped(values, block.margin), training)
            if block.fades_with:
                moved = self._features[block.fades_with]
                excess = moved.excess(moved.filled(features[block.fades_with]))
                values = values * np.exp(-(excess**2) / 2)
            blocks[name] = values
        return blocks

    def unclipped(self, features: Features) -> Blocks:
        """The blocks, standardised and no more: for the distance between two cells."""
        features = self._completed(features)
        blocks = {name: self._transformed(name, features) for name in self._columns}
        return {
            name: values if name == "conditions" else _standardised(values, self._columns[name])
            for name, values in blocks.items()
        }

    def _completed(self, features: Features) -> Features:
        from batdl.compat.blocks import with_runways

        return with_runways(features) if self._reads_runways else features

    def _transformed(self, name: str, features: Features) -> np.ndarray:
        block = self._blocks[name]
        training = self._features[block.feature]
        return block.transform(training.filled(features[block.feature]), training)


def statistics(name: str, values: np.ndarray) -> ColumnStatistics:
    """Those of the feature or block with this name."""
    return ColumnStatistics(values, _LEAST_SPREAD.get(name, 1e-9))


def _standardised(values: np.ndarray, training: ColumnStatistics) -> np.ndarray:
    return np.asarray((values - training.median) / (training.spread * np.sqrt(values.shape[1])))


def block_names(groups: Iterable[str]) -> list[str]:
    """The distinct blocks in these groups. A group is a block, or blocks joined by `+`."""
    return list(dict.fromkeys(name for group in groups for name in str(group).split("+")))


def require_blocks(setting: str, groups: Sequence[str]) -> None:
    """Refuse a setting that is not a list of groups."""
    if isinstance(groups, str) or not set(block_names(groups)) <= set(known_blocks()):
        raise BatdlError(
            f"A member's {setting} must be a list of blocks, not {groups!r}. Choose from: "
            f"{', '.join(BLOCKS)}."
        )


def grouped(blocks: Blocks, groups: Iterable[str]) -> list[np.ndarray]:
    """Each group's inputs, with a mean squared length of one, leaving out absent blocks."""
    parts = [[blocks[name] for name in group.split("+") if name in blocks] for group in groups]
    return [np.hstack(part) / np.sqrt(len(part)) for part in parts if part]


def columns(blocks: Blocks, names: Sequence[str]) -> np.ndarray:
    """These blocks side by side, each column with unit variance."""
    parts = grouped(blocks, names)
    if not parts:
        raise BatdlError(
            f"A member reads only {', '.join(names)}, and these cells have none of those. "
            f"Add one of {', '.join(CAPACITY_BLOCKS)} to its inputs."
        )
    return np.hstack([part * np.sqrt(part.shape[1]) for part in parts])
