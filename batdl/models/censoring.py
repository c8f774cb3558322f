"""Labels for cells that are still running, so that a regression can learn from them.

The first cells to die are the shortest-lived, so a regression on them alone is too pessimistic.
A running cell is labelled with the campaign transformer's forecast from its whole record, and
weighs as much as that forecast is certain.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batdl.cell import CAPACITY
from batdl.features.records import records_at
from batdl.forecast import INTERVAL
from batdl.models.campaign_transformer.context import ContextCells
from batdl.models.campaign_transformer.curves import lives_of
from batdl.models.campaign_transformer.network import Network
from batdl.preprocess.labels import Example
from batdl.thinned import Records
from batdl.uncertainty.calibration import LOG_LIFE_SCATTER, NORMAL_BOUND

LEAST_WEIGHT = 0.02
"""A limit on time: a label of less weight teaches next to nothing, and is left out."""


def log_lives(
    examples: Sequence[Example], network: Network, context: ContextCells, eol_fraction: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log life and its standard deviation, which is zero for a finished cell.

    Args:
        examples: With whole records of capacity, repaired and with rests taken out.
    """
    log_life = np.log([each.fade.life or 1 for each in examples])
    deviation = np.zeros(len(examples))
    if running := [row for row, each in enumerate(examples) if each.fade.life is None]:
        cells = [examples[row].cell for row in running]
        age = np.array([cell[CAPACITY].cycle[-1] for cell in cells])
        records = Records.joined([records_at(c, np.array([np.inf]), eol_fraction) for c in cells])
        inputs = context.inputs(cells, records, np.arange(len(cells)), context.others(cells))
        log_life[running], deviation[running] = log_life_moments(age, network.quantiles(inputs))
    return log_life, deviation


def log_life_moments(age: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of a normal with the network's median and 90% interval."""
    low, median, high = np.log(lives_of(age, quantiles[:, -1, INTERVAL])).T
    return median, np.maximum((high - low) / 2 / NORMAL_BOUND, 1e-9)


def label_weights(deviation: np.ndarray) -> np.ndarray:
    """s² / (s² + deviation²): a label's precision beside an observed life's, of scatter s."""
    return np.asarray(1 / (1 + (deviation / LOG_LIFE_SCATTER) ** 2))
