"""Columns that give the answer away: what a lab writes down only once the test is over.

A model that read one would look perfect in a cross-validation, and fail on cells still on test.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from batdl.cell import CAPACITY, Cell, Channel
from batdl.io.cyclers.vocabulary import words

_AGE = r"(cycles?|efcs?|fecs?|days?|weeks?|hours?|throughput|check ?ups?|rpts?|rows|points)"
_STATE = r"(capacity|cap|q|ah|soh|retention|resistance|ir|dcir|energy|date|day|age|efc|cycles?)"
# Patterns for the `words` of a name. These give the answer away even if they change by the row.
_LEAKING_NAMES = (
    r"\b(rul|eol\d*|ttf|lifetime|lifespan|censor\w*|surviv\w*)\b|寿命",
    r"(?<!of )(?<!shelf )\blife\b|\b(end|fraction|share) of life\b",
    rf"\b(remaining|left) ({_AGE}|time)\b|\b({_AGE}|time) (remaining|left|to (end|fail|death))",
    rf"\b{_AGE} (to|until) (\d|knee)",
    rf"\b(next|future) {_STATE}\b",
)
# These do so if they are one value for a cell.
_LEAKING_CONDITIONS = (
    r"\b(knee|status|outcome|verdict|failed|failure|fail|dead|death|died|alive|finished|ended)\b",
    r"\b(completed?|stopped|running|ongoing|terminated|reached)\b|状态|结束|最终|剩余",
    rf"\b(final|last|latest|end|ending|stop|finish|current|remaining) (\w+ )?({_STATE}|time)\b",
    rf"\b{_STATE} (\w+ )?(final|last|latest|end|(at|after) \w*\d\d+)\b",
    rf"\b(n|num|no|nb|number|total|max|cumulative|tested|elapsed) (of )?{_AGE}\b|循环(次数|数)",
    rf"\b{_AGE} (run|done|tested|total|count|max|on test|so far|elapsed|survived)\b",
    r"\b(test|total|run) (duration|time|length)\b|\brecord length\b|^(end|stop|n?cycles|runtime)$",
    r"\b(fade|degradation|retention|capacity loss|soh)\b|\b(stop|end|termination) reason\b",
    rf"^({_AGE}|age|duration|event|label|target|y|result|state|pass|passed|active|done)( \w?ah)?$",
)
# Known before the test, whatever else the name says.
_KNOWN_BEFORE = (
    r"\b(initial|init|first|fresh|bol|start|starting|formation|planned|between|every|interval"
    r"|per (rpt|check|block)\w*|threshold|criterion"
    r"|rest|storage|cutoff|cut off|of (dis)?charge)\b"
)
# What a lab sets. A clean experiment can make life follow one of these perfectly.
_SETTING = (
    r"temp|chamber|ambient|^t\b|\bc$|rate\b|^c\b|current|dod|depth|soc|volt|pressure|force|chem|cathode|anode|electrolyte"
    r"|additive|mass|weight|loading|thick|porosity|humid|supplier|maker|manufactur|design|温度|倍率"
)
_FREE_TEXT = r"^(notes?|comments?|remarks?|observations?|备注)$"
_OUTCOMES = (
    r"finished|running|failed|dead|alive|censored|eol|stopped|completed?|ongoing|ended|on test"
    r"|in progress|done|reached eol"
)
_DATE = r"\d{4}-\d\d-\d\d|\d{1,2}[./]\d{1,2}[./](\d\d|\d{4})\b"
_RANKED_CELLS = 8  # a limit: the fewest whose order cannot agree by chance


@lru_cache(maxsize=4096)
def by_name(name: str, per_cell: bool) -> str:
    """Why a column of this name gives the answer away, or nothing."""
    text = words(name)
    if per_cell and re.search(_FREE_TEXT, text):
        return "free text often tells how the test ended"
    patterns = (*_LEAKING_NAMES, *_LEAKING_CONDITIONS * per_cell)
    if any(re.search(pattern, text) for pattern in patterns) and not re.search(_KNOWN_BEFORE, text):
        return "by its name, it is known only once the test is over"
    return ""


@dataclass(frozen=True)
class Outline:
    """What the check needs of one cell.

    Attributes:
        answers: What its record ends with, by a description of each.
        values: Its conditions, and the channels that stay the same.
        lines: For the channels that change, the ages that they point to if they are straight.
    """

    protocol: str
    first_Ah: float
    answers: Mapping[str, float]
    values: Mapping[str, float | str]
    lines: Mapping[str, tuple[float, ...]]


def outline(cell: Cell, names: Sequence[str]) -> Outline:
    """The outline of a cell, for these of its conditions and channels."""
    values = {name: cell.conditions[name] for name in names if name in cell.conditions}
    lines = {}
    for name in (name for name in names if name in cell):
        channel = cell[name]
        ages = cell[CAPACITY].cycle if CAPACITY in cell else channel.cycle
        from_the_start = channel.cycle[0] <= ages[0] < ages[-1]  # else it is dated, as measured
        if from_the_start and (channel.values == channel.values[0]).all():
            values[name] = float(channel.values[0])
        else:
            lines[name] = _pointed_to(channel)
    if CAPACITY not in cell:
        return Outline(cell.protocol, np.nan, {}, values, lines)
    capacity = cell[CAPACITY]
    age, first, last = capacity.cycle, capacity.values[0], capacity.values[-1]
    under = capacity.values < 0.8 * cell.nominal_Ah
    around = [row := int(under.argmax()), max(row - 1, 0)]
    crossing = np.interp(0.8 * cell.nominal_Ah, capacity.values[around], age[around])
    answers = {
        "the length of the record": age[-1],
        "the number of rows": len(age),
        "the life": cell.cycle_life or (crossing if under.any() else np.nan),
        "the last capacity": last,
        "the last state of health": last / cell.nominal_Ah,
        "the capacity retained": last / first,
        "whether the cell reached end of life": bool(cell.cycle_life or under.any()),
    }
    return Outline(cell.protocol, first, answers, values, lines)


def find_leaks(cells: Sequence[Outline]) -> dict[str, str]:
    """The names that give the answer away across these cells, each with the reason."""
    answers = {
        what: np.array([cell.answers.get(what, np.nan) for cell in cells], float)
        for what in dict.fromkeys(what for cell in cells for what in cell.answers)
    }
    leaks = {}
    for name in dict.fromkeys(name for cell in cells for name in (*cell.values, *cell.lines)):
        if any(name in cell.lines for cell in cells):
            reason = by_name(name, False) or _counts_down(name, cells, answers)
        else:
            reason = by_name(name, True) or _by_value(name, cells, answers)
        if reason:
            leaks[name] = reason
    return leaks


def _pointed_to(channel: Channel) -> tuple[float, ...]:
    """Where a channel that starts out straight would reach 0, 1 and 100; and if it falls by 1."""
    age, values = channel.cycle[:5], channel.values[:5]
    slope = (values[-1] - values[0]) / (age[-1] - age[0]) if len(age) > 2 else 0.0
    if not slope or np.abs(np.diff(values) / np.diff(age) / slope - 1).max() > 0.02:
        return (np.nan,) * 3 + (0.0,)
    ends = (age[0] + (level - values[0]) / slope for level in (0, 1, 100))
    return (*ends, float(abs(slope + 1) < 1e-3))


def _counts_down(name: str, cells: Sequence[Outline], answers: Mapping[str, np.ndarray]) -> str:
    *ends, falls = np.array([cell.lines.get(name, (np.nan,) * 4) for cell in cells]).T
    if np.nanmean(falls) > 0.5:
        return "it counts down by one with each step in age, as a remaining life does"
    for what in ("the length of the record", "the life"):
        if what in answers and any(_equal(end, answers[what], 0.02, [1]) for end in ends):
            return f"it runs in a straight line to {what}"
    return ""


def _by_value(name: str, cells: Sequence[Outline], answers: Mapping[str, np.ndarray]) -> str:
    column = [cell.values.get(name) for cell in cells]
    known_before = bool(re.search(f"{_KNOWN_BEFORE}|{_SETTING}", words(name)))
    if texts := [value for value in column if isinstance(value, str)]:
        if 2 * sum(bool(re.fullmatch(_OUTCOMES, words(text))) for text in texts) > len(texts):
            return f"it holds words such as {texts[0]!r}"
        if not known_before and all(re.match(_DATE, text) for text in texts):
            return "it holds dates, which may tell when the test ended"
        levels = sorted(set(texts))
        column = [levels.index(v) if len(levels) == 2 and v in levels else None for v in column]
    values = np.array(column, float)
    first_Ah = np.array([cell.first_Ah for cell in cells])
    for what, answer in answers.items():
        if what.startswith("whether"):
            if not known_before and _same_split(values, answer, [cell.protocol for cell in cells]):
                return f"it tells {what}"
        elif _equal(values, answer) and not _equal(values, first_Ah):
            return f"it equals {what}"
        elif not known_before and _order(values, answer) > _order(values, first_Ah):
            return f"it puts the cells in the same order as {what}"
    return ""


def _equal(
    values: np.ndarray,
    answer: np.ndarray,
    tolerance: float = 0.002,
    scales: Sequence[int] = (1, 100, 1000),
) -> bool:
    """Whether most cells' values are the answer, if in per cent or mAh, or a cycle off."""
    both = np.isfinite(values + answer)
    values, answer = values[both], answer[both]
    if len(set(answer)) < 3 or len(set(values)) < 3:
        return False
    if tolerance < 0.01 and answer.max() < 10 and np.ptp(answer) < 10 * tolerance * answer.max():
        return False  # so alike that any value near them would pass
    margin = np.maximum(tolerance * answer, answer > 50)
    return any(np.mean(np.abs(values / s - answer) <= margin) >= 0.8 for s in scales)


def _order(values: np.ndarray, answer: np.ndarray) -> float:
    """The size of Spearman's correlation if it is all but perfect, and otherwise 0.

    The values must tell nearly all the cells apart: a condition that replicates share does not.
    """
    both = np.isfinite(values + answer)
    ranks, levels = [], []
    for series in (values[both], answer[both]):
        _, level, counts = np.unique(series, return_inverse=True, return_counts=True)
        ranks.append((np.cumsum(counts) - counts / 2)[level])
        levels.append(len(counts))
    if min(levels) < _RANKED_CELLS or levels[0] < 0.8 * levels[1]:
        return 0.0
    size = abs(float(np.corrcoef(ranks[0], ranks[1])[0, 1]))
    return size * (size > (0.995 if both.sum() >= 30 else 0.999))


def _same_split(values: np.ndarray, finished: np.ndarray, protocols: Sequence[str]) -> bool:
    """Whether a yes or no parts the finished cells from the rest, and is no part of a protocol."""
    pairs = [pair for pair in zip(values, finished, strict=True) if np.isfinite(pair).all()]
    kinds = set(pairs)
    if not len(kinds) == len({v for v, _ in kinds}) == len({f for _, f in kinds}) == 2:
        return False
    groups = len(set(protocols))
    by_protocol = 1 < groups < len(pairs) and len({*zip(protocols, values, strict=True)}) == groups
    return len(pairs) >= 12 and min(map(pairs.count, kinds)) >= 3 and not by_protocol
