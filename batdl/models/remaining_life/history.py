"""A cell's history: its smoothed series, from which its features at any age are measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.features.course import course, smoothed
from batdl.features.covariates import Covariates, other_channels
from batdl.features.curve_shape import SHARES, read_shapes
from batdl.features.trends import Features, capacity_features, curve_features
from batdl.models.base import State
from batdl.preprocess.labels import Example, Fade
from batdl.preprocess.rests import without_rests

CURVE_SHAPE = "capacity_curve_shape"
_DENSE_ROWS, _THINNING = 100, 1.02  # later rows are averaged over steps of this ratio
_LEAST_SLOWING = 0.6  # fade that slows by more than this from one span to the next is a recovery
_SAME_CELL = 0.001  # two records of one name are one cell if they agree within this share
_FACTS = ("cell_id", "nominal_Ah", "protocol", "batch", "simulated", "conditions", "age_unit")


def history(view: Cell, offsets_V: np.ndarray | None) -> Cell:
    """A repaired cell with each series smoothed, rests taken out, and curves read as shapes."""
    names = [name for name in other_channels(view) if view[name].values.ndim == 1]
    capacity = without_rests(view[CAPACITY], view.nominal_Ah, view.age_unit)
    series = {CAPACITY: smoothed(capacity, view.age_unit)}
    series |= {name: smoothed(view[name], view.age_unit) for name in names}
    if offsets_V is not None and CAPACITY_CURVE in view:
        cycle = view[CAPACITY_CURVE].cycle
        shapes, _ = read_shapes(view[CAPACITY_CURVE], cycle, offsets_V)
        series[CURVE_SHAPE] = smoothed(Channel(cycle, shapes), view.age_unit)
    return replace(view, channels={name: each for name, each in series.items() if len(each)})


def features_at(
    cell: Cell, ages: np.ndarray, eol_fraction: float, covariates: Covariates, curves: bool
) -> Features:
    """A history's features as they stood at each of these ages."""
    capacity = cell[CAPACITY]
    health = Channel(capacity.cycle, capacity.values / cell.nominal_Ah)
    features = capacity_features(health, ages, eol_fraction, _LEAST_SLOWING)
    features |= covariates.measure(cell, cell.channels, ages)
    if curves:
        trend = course(cell.channels.get(CURVE_SHAPE), ages)
        shape = len(ages), len(SHARES)
        features |= {name: np.broadcast_to(x, shape) for name, x in curve_features(trend).items()}
    return features


def thinned(cell: Cell, life: float | None, eol_fraction: float) -> Example:
    """A history in a few hundred rows, which is all that training needs of it."""
    channels = {name: _thin(channel) for name, channel in cell.channels.items()}
    return _example(replace(cell, channels=channels, notes=()), life, eol_fraction)


def pack(examples: Sequence[Example]) -> State:
    """Thinned histories as a few long arrays."""
    names = dict.fromkeys(name for each in examples for name in each.cell.channels)
    channels = []
    for name in names:
        found = [each.cell[name] for each in examples if name in each.cell]
        rows = [len(each.cell[name]) if name in each.cell else 0 for each in examples]
        channels.append(
            {
                "name": name,
                "rows": np.array(rows),
                "cycle": np.concatenate([each.cycle for each in found]),
                "values": np.concatenate([each.values for each in found]),
            }
        )
    facts = [{name: getattr(each.cell, name) for name in _FACTS} for each in examples]
    return {"facts": facts, "lives": [each.fade.life for each in examples], "channels": channels}


def unpack(state: State, eol_fraction: float) -> list[Example]:
    channels: list[dict[str, Channel]] = [{} for _ in state["facts"]]
    for each in state["channels"]:
        parts = (np.split(each[key], np.cumsum(each["rows"])[:-1]) for key in ("cycle", "values"))
        for own, cycle, values in zip(channels, *parts, strict=True):
            if len(cycle):
                own[each["name"]] = Channel(cycle, values)
    return [
        _example(Cell(channels=own, **facts), life, eol_fraction)
        for own, facts, life in zip(channels, state["facts"], state["lives"], strict=True)
    ]


def _example(cell: Cell, life: float | None, eol_fraction: float) -> Example:
    capacity = cell[CAPACITY]
    threshold = eol_fraction * cell.nominal_Ah
    return Example(cell, Fade(capacity.cycle, capacity.values, threshold, life))


def _thin(channel: Channel) -> Channel:
    count = len(channel)
    if count <= _DENSE_ROWS + 1:
        return channel
    steps = np.arange(np.log(count / _DENSE_ROWS) / np.log(_THINNING))
    later = np.minimum(_DENSE_ROWS * _THINNING**steps, count - 1).astype(int)
    starts = np.unique([*range(_DENSE_ROWS), *later, count - 1])
    sizes = np.diff(starts, append=count)
    values = (np.add.reduceat(channel.values, starts).T / sizes).T
    return Channel(np.add.reduceat(channel.cycle, starts) / sizes, values)


def merged(earlier: Sequence[Example], later: Sequence[Example]) -> list[Example]:
    """Both lists' cells, each once with its later record. Another cell of one name is renamed."""
    new = {each.cell.cell_id: each for each in later}
    kept = []
    for each in earlier:
        name = each.cell.cell_id
        if name not in new:
            kept.append(each)
        elif not _same_cell(each, new[name]):
            kept.append(replace(each, cell=replace(each.cell, cell_id=f"{name} (earlier)")))
    return [*kept, *later]


def _same_cell(earlier: Example, later: Example) -> bool:
    ages = earlier.cell[CAPACITY].cycle
    ages = ages[ages <= later.fade.last_cycle]
    before, now = (each.cell[CAPACITY].at(ages) for each in (earlier, later))
    return bool(len(ages)) and bool(np.median(np.abs(now / before - 1)) < _SAME_CELL)
