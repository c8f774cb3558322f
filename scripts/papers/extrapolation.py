"""The extrapolation for a campaign with no finished cell: its constants, and its coverage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import QuantileRegressor

import batdl
from batdl.cell import CAPACITY
from batdl.features.covariates import Covariates
from batdl.features.trends import Features
from batdl.models.ensemble.encoding import join
from batdl.models.remaining_life.extrapolation import PUBLIC_CAMPAIGNS, Extrapolation, trend_inputs
from batdl.models.remaining_life.history import features_at, history
from batdl.models.remaining_life.interval import log_remaining
from batdl.plots import Table
from batdl.preprocess.labels import observed_fade
from batdl.preprocess.repair import repair
from papers.remaining_life import CAMPAIGNS
from papers.runner import Runner

SHARES = (0.1, 0.2, 0.35, 0.5, 0.75, 0.95)
"""Every record is cut at these shares of the age by which a tenth of the cells have died."""

_LEVEL = 0.99  # among the campaigns that are fitted, since a new one errs more


class Rows(NamedTuple):
    features: Features
    growth: np.ndarray


def tables(runner: Runner) -> Iterator[Table]:
    campaigns = {name: rows_of(name, fraction) for name, (_, fraction) in CAMPAIGNS.items()}
    table = []
    for name, own in campaigns.items():
        growth, width = fitted([x for other, x in campaigns.items() if other != name])(own.features)
        inside = np.abs(log_remaining(growth) - log_remaining(own.growth)) <= width
        error = np.abs(np.expm1(growth - own.growth))
        factor = np.exp(np.median(width))
        table.append([name, f"{100 * error.mean():.0f}", f"{inside.mean():.2f}", f"{factor:.1f}"])
    columns = ["campaign left out", "life_mape", "coverage", "factor either side of the life left"]
    caption = f"Fitted to all: {fitted(list(campaigns.values()))}. In use: {PUBLIC_CAMPAIGNS}."
    yield Table("With no finished cell", columns, table, caption)


def rows_of(name: str, fraction: float) -> Rows:
    cells = [cell.until(None, [CAPACITY]) for cell in batdl.load_data(name)]
    lives = [observed_fade(cell, fraction).life or 0.0 for cell in batdl.load_data(name)]
    parts, growth = [], []
    for age in np.quantile([life for life in lives if life], 0.1) * np.array(SHARES):
        for cell, life in zip(cells, lives, strict=True):
            cut = cell.until(age)
            if life > age and cut.channels and len(cut[CAPACITY]) > 1:
                seen = history(repair(cut), None)
                parts.append(features_at(seen, np.array([age]), fraction, Covariates(), False))
                growth.append(np.log(life / parts[-1]["age"].item()))
    return Rows(join(parts) | {"level": np.full((len(parts), 1), fraction)}, np.array(growth))


def fitted(campaigns: Sequence[Rows]) -> Extrapolation:
    """The median of the log life left, and a high quantile of its error. Campaigns weigh alike."""
    inputs = np.vstack([trend_inputs(each.features) for each in campaigns])
    left = np.concatenate([log_remaining(each.growth) for each in campaigns])
    weights = np.concatenate(
        [np.full(len(each.growth), 1 / len(each.growth)) for each in campaigns]
    )
    median = (
        QuantileRegressor(alpha=0, fit_intercept=False).fit(inputs, left, weights).coef_.round(2)
    )
    width = np.quantile(abs(left - inputs @ median), _LEVEL, weights=weights, method="inverted_cdf")
    return Extrapolation(tuple(median.tolist()), round(float(width), 2))
