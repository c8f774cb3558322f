"""What the columns of a table mean, by `makers`, `vocabulary` and what the user states."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from batdl.cell import AGE_UNITS
from batdl.errors import BatdlError
from batdl.io.cell_names import name_key
from batdl.io.cyclers.declaration import Cycler
from batdl.io.cyclers.makers import CYCLERS
from batdl.io.cyclers.vocabulary import (
    AGES,
    COUNTERS,
    NAMES,
    SPELLINGS,
    TEMPERATURES,
    UNITS,
    plain,
)

SIGNS = ("auto", "charge-positive", "discharge-positive", "unsigned")
CAPACITY_SOURCES = ("auto", "counter", "integral")
CAPACITIES = ("discharge_capacity", "capacity", "soh")


@dataclass(frozen=True)
class Overrides:
    """What the user knows better than the header. See `batdl.io.importer.read_cells`.

    Attributes:
        cell_names: The cells that the metadata lists, as `name_key` gives them.
        listed: The same, as they are written.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    current_sign: str = "auto"
    needs_voltage: bool = True  # a planned charge has only time and current
    capacity_from: str = "auto"
    age_unit: str | None = None
    ignore: Sequence[str] = ()
    cell_names: Collection[str] = field(default=(), repr=False)
    listed: Collection[str] = field(default=(), repr=False)
    keep: Sequence[str] = ()

    def __post_init__(self) -> None:
        for what, given, known in (("column", self.columns, NAMES), ("unit", self.units, UNITS)):
            for role in given:
                if role not in known:
                    raise BatdlError(f"No {what} can be set for {role!r}: use {', '.join(known)}.")
        for role, unit in self.units.items():
            if not known_unit(role, unit):
                raise BatdlError(f"{unit!r} is no unit of {role}: use {', '.join(UNITS[role])}.")
        for what, choice, choices in (
            ("current sign", self.current_sign, SIGNS),
            ("source of capacity", self.capacity_from, CAPACITY_SOURCES),
            ("unit of age", self.age_unit or "cycles", AGE_UNITS),
        ):
            if choice not in choices:
                raise BatdlError(f"{choice!r} is no {what}: use {', '.join(choices)}.")

    def drops(self, role: str) -> bool:
        """Whether the user said to use no column for this role."""
        return plain(self.columns.get(role, "any")) in ("", "none")

    def lists(self, name: str) -> bool:
        """Whether the metadata lists a cell of this name, in any spelling."""
        return name_key(name) in self.cell_names

    def ignores(self, name: str) -> bool:
        """Whether the user said to leave out a column, channel or condition of this name."""
        return any(plain(name) == plain(each) for each in self.ignore)


@dataclass(frozen=True)
class Column:
    """A column of a table. `unit` is empty where neither header nor user states one."""

    index: int
    name: str
    unit: str = ""


def match(header: Sequence[str], overrides: Overrides) -> dict[str, list[Column]]:
    """The columns that could fill each role, best first."""
    named = {plain(name) for name in (*overrides.columns.values(), *overrides.ignore)}
    cycler = cycler_of(header)
    ranked = sorted(  # a name between bars is a magnitude, and the last resort
        ("|" in name, rank, not unit, plain(name), index, role, unit)
        for index, name in enumerate(header)
        for role, rank, unit in _meanings(name, cycler)
        if plain(name) not in named
    )
    found = {}
    for role in NAMES:
        if role in overrides.columns:
            columns = _named(role, overrides.columns[role], header)
        elif role in COUNTERS and overrides.drops("capacity"):
            continue
        else:
            columns = [Column(i, header[i], unit) for *_, i, each, unit in ranked if each == role]
        if role in COUNTERS or role in overrides.units:
            unit = overrides.units.get(role) or overrides.units.get("capacity", "")
            columns = [replace(c, unit=known_unit(role, unit) or c.unit) for c in columns]
        if columns:
            found[role] = columns
    coded = _named("state", cycler.state_column, header) if cycler and cycler.state_column else []
    if coded and "state" not in overrides.columns:
        found["state"] = coded
    return found


def is_samples(roles: Mapping[str, object], overrides: Overrides) -> bool:
    """Whether these roles make a time series."""
    return not missing_roles(roles, overrides)


def missing_roles(roles: Mapping[str, object], overrides: Overrides) -> list[str]:
    """What these roles lack to make a time series."""
    needed = ["time"] * ("date" not in roles) + ["current"] + ["voltage"] * overrides.needs_voltage
    return [role for role in needed if role not in roles]


def is_summary(roles: Mapping[str, object], overrides: Overrides) -> bool:
    """Whether these roles make a table of capacity by age."""
    if not any(role in roles for role in CAPACITIES):
        return False
    if "cycle" in roles or "age" in overrides.columns:
        return True
    aged = "age" in roles or "date" in roles or overrides.drops("cycle")
    return aged and "current" not in roles and not ("voltage" in roles and "time" in roles)


def cycler_of(header: Sequence[str]) -> Cycler | None:
    """The cycler that writes this header, if it is known."""
    names = set(map(plain, header))
    return next((cycler for cycler in CYCLERS if cycler.recognises(names)), None)


@lru_cache(maxsize=1 << 15)
def _meanings(name: str, cycler: Cycler | None) -> list[tuple[str, int, str]]:
    """Each role that a column of this name could fill, with the name's rank and its unit.

    The table's own cycler comes first. Other cyclers count for a name with no common meaning.
    """
    if not re.search(r"[^\W\d_]", name := name[:200]):
        return []
    if re.search(r"%\W*$|(?i:[\s_(\[](pct|percent)\W*$)", name):
        stem = re.sub(r"(?i)[\s_/(\[]*(in )?(%|pct|percent)\W*$", "", name)
        found = [(role, rank) for role, rank, _ in _meanings(stem, cycler) if role in CAPACITIES]
        return [("soh", rank + (role != "soh"), "") for role, rank in found[:1]]
    meanings = [
        (role, rank, known_unit(role, unit or stem))
        for stem, unit in _readings(name)
        for role, patterns in NAMES.items()
        for rank, pattern in enumerate(patterns)
        if _pattern(pattern).fullmatch(stem) and (not unit or _takes(role, unit))
    ]
    if unit := _age_unit(name):
        meanings.append(("age", list(AGES).index(unit), unit))
    if cycler and (own := _declared(name, cycler)):
        agrees = any(role == own[0][0] for role, *_ in meanings)
        meanings = own + [each for each in meanings if agrees and each[0] != own[0][0]]
    meanings = meanings or [each for other in CYCLERS for each in _declared(name, other)]
    units = cycler.units if cycler else {}
    return [(role, rank, unit or units.get(role, "")) for role, rank, unit in meanings]


def _declared(name: str, cycler: Cycler) -> list[tuple[str, int, str]]:
    """As `_meanings`, by one cycler's declaration. The ranks lie around those of common names."""
    found = [
        (role, place, known_unit(role, unit or stem))
        for stem, unit in _readings(name)
        for role, place in cycler.roles_of(stem)
        if not unit or _takes(role, unit)
    ] or [(role, place, stated_unit(role, name)) for role, place in cycler.roles_of(plain(name))]
    return [(role, at if at < 0 else len(NAMES[role]) + at, unit) for role, at, unit in found]


_pattern = lru_cache(maxsize=None)(re.compile)


def _age_unit(name: str) -> str:
    stem = plain(name)
    return next((unit for unit, (text, *_) in AGES.items() if _pattern(text).fullmatch(stem)), "")


@lru_cache(maxsize=256)
def _readings(name: str) -> list[tuple[str, str]]:
    """The ways to take a column's name as (stem, unit): whole, or with its end as the unit."""
    name = unicodedata.normalize("NFKC", name).strip()
    if re.fullmatch(r"T(\s*[(\[/_]\W*(deg)?[CKF]\W*)?", name):  # and not t, the time
        name = "temperature" + name[1:]
    if bracket := re.fullmatch(r"(.+?)[(\[]([^()\[\]]*)[)\]](_?\d+)?", name):
        return [(plain(bracket[1]), plain(bracket[2]))]
    readings = [(plain(name), "")]
    for pattern in (r"(.+)/(.+)", r"(.+)[\s_,-](.+)", r"(.+)[\s_]in[\s_](.+)"):
        if split := re.fullmatch(pattern, name):
            readings.append((plain(split[1]), plain(split[2])))
    return readings


def known_unit(role: str, text: str) -> str:
    """The unit of this role that the text spells, or nothing."""
    for unit in UNITS.get(role, ()) if text else ():
        if re.fullmatch(f"{unit.lower()}|{SPELLINGS.get(unit, unit)}", plain(text)):
            return unit
    return ""


def stated_unit(role: str, name: str) -> str:
    """The unit of this role that a column's name ends with, or nothing."""
    if role == "age":
        return _age_unit(name)
    return max(known_unit(role, unit or stem) for stem, unit in _readings(name))


def _takes(role: str, unit: str) -> bool:
    if role in TEMPERATURES and not unit.isascii():  # a degree sign, garbled
        return True
    if role == "date":
        return bool(known_unit("time", unit)) or "mm" in unit
    return bool(known_unit(role, unit)) or (role == "cycle" and unit in ("1", "n"))


def _named(role: str, wanted: str, header: Sequence[str]) -> list[Column]:
    exact = [index for index, name in enumerate(header) if name == wanted]
    alike = [index for index, name in enumerate(header) if name and plain(name) == plain(wanted)]
    return [Column(i, header[i], stated_unit(role, header[i])) for i in exact or alike]
