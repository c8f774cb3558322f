"""Conditions as the numbers that people mean: 25 °C, 1C and C/2, and rates that were measured."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import replace

from batdl.cell import Cell
from batdl.io.cyclers.vocabulary import words
from batdl.io.facts import CHARGE_RATE, DEPTH, DISCHARGE_RATE, TEMPERATURE

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)"
_FRACTION = re.compile(rf"(?i)({_NUMBER})? ?(?:c ?/ ?({_NUMBER})|/ ?({_NUMBER}) ?c)")
# A degree sign may come garbled by a code page.
_DEGREES = re.compile(
    rf"(?i)({_NUMBER}) ?(?:[^ -~]{{1,2}}|o|deg(?:rees?)?\.?)? ?(c|k|f|celsius|(?<=°))"
)
_MEASURE = re.compile(
    rf"({_NUMBER}) ?(m?V|m?A|m?Ah|m?Wh?|[kM]?Pa|m?bar|psi|k?N|[mk]?g|[cmμu]m|s|min|h|d|days?|M"
    r"|(?:wt|vol|mol)\.? ?%|% ?(?i:soc|dod|rh))"
)
_TO_CELSIUS = {"k": (273.15, 1.0), "f": (32.0, 5 / 9)}
# How far apart two measurements of one setting may lie: (as a share, in their unit). Limits.
_SAME_SETTING = {
    CHARGE_RATE: (0.03, 0.0),
    DISCHARGE_RATE: (0.03, 0.0),
    TEMPERATURE: (0.0, 2.0),
    DEPTH: (0.0, 0.025),
}
_NEXT_SETTING = 1.08  # a limit: stated rates closer than this factor are in one cluster


def as_numbers(name: str, texts: Collection[str]) -> dict[str, float]:
    """The number that each text of a condition states, if all are in one unit; else nothing.

    Temperatures in several units are given in °C.
    """
    found = {text: quantity for text in texts if (quantity := _quantity(text))}
    units = {unit for _, unit in found.values()}
    if len(found) < len(texts) or ("f" in units and not re.search(r"temp|^t\b", words(name))):
        return {}
    if len(units) > 1 and not units <= {"c", *_TO_CELSIUS}:
        return {}
    convert = len(units) > 1 or words(name).endswith(" c")
    numbers = {}
    for text, (number, unit) in found.items():
        zero, size = _TO_CELSIUS.get(unit, (0.0, 1.0)) if convert else (0.0, 1.0)
        numbers[text] = round((number - zero) * size, 6)
    return numbers


def stated_settings(name: str, values: Iterable[float]) -> dict[float, float]:
    """For stated rates that lie in tight clusters, as measured ones do, each cluster's median."""
    rates = sorted(values)
    if not re.search(r"\bc?rate\b|倍率", words(name)) or not rates or rates[0] <= 0:
        return {}
    clusters = [[rates[0]]]
    for rate in rates[1:]:
        if rate > _NEXT_SETTING * clusters[-1][-1]:
            clusters.append([])
        clusters[-1].append(rate)
    if any(each[-1] > (1 + _SAME_SETTING[CHARGE_RATE][0]) * each[0] for each in clusters):
        return {}
    return {
        rate: mid for each in clusters for rate in each if rate != (mid := each[len(each) // 2])
    }


class MeasuredSettings:
    """The measured conditions met so far, so that cells on one setting get one value."""

    def __init__(self) -> None:
        self._met: dict[str, list[float]] = {name: [] for name in _SAME_SETTING}

    def shared(self, cell: Cell, stated: Collection[str]) -> Cell:
        """The cell, with an earlier cell's value for each condition that it measured alike."""
        conditions, notes = dict(cell.conditions), list(cell.notes)
        for name, (share, margin) in _SAME_SETTING.items():
            value = conditions.get(name)
            if name in stated or not isinstance(value, float):
                continue
            met = self._met[name]
            nearest = min(met, key=lambda other: abs(other - value), default=None)
            if nearest is None or abs(nearest - value) > share * nearest + margin:
                met.append(value)
            elif nearest != value:
                conditions[name] = nearest
                notes.append(f"{name} measures {value:g}: taken as the setting {nearest:g}")
        if conditions == cell.conditions:
            return cell
        return replace(cell, conditions=conditions, notes=tuple(notes))


def _quantity(text: str) -> tuple[float, str] | None:
    """A number and its unit. `c` is degrees Celsius and C-rate alike."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
    if found := _FRACTION.fullmatch(text):
        below = _float(found[2] or found[3])
        return (_float(found[1] or "1") / below, "c") if below else None
    if found := _DEGREES.fullmatch(text):
        return _float(found[1]), found[2][:1].lower() or "c"
    found = _MEASURE.fullmatch(text)
    return (_float(found[1]), found[2].replace(" ", "")) if found else None


def _float(text: str) -> float:
    return float(text.replace(",", "."))
