"""What the columns of an export mean. To support another cycler, add its names to these tables."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from batdl.errors import BatdlError

# For each role, patterns for a column's name, best first. A name is matched in lower case,
# without its unit, spaces and punctuation.
NAMES = {
    "cycle": (
        "cyclec",
        "cyc(le)?(index|number|count|id|no|nr|num)?|循环(号|序号)?",
        "totalcycles?|cycles|cyclep",
    ),
    "time": (
        "(test|total|cumulative|run|prog|elapsed)time|test|总时间",
        "time|t|时间",
        "(step|relative)time|相对时间",
    ),
    "date": ("date(and)?time|dpt(time)?|(absolute|real|unix)time|timestamp|绝对时间", "date"),
    "current": ("current|cur|i|[mu]?amps|电流", "currentmeasured|cellcurrent"),
    "voltage": (
        "ecell|eweece",
        "voltage|vol|volts?|u|v|电压",
        "ewe|potential|cellvoltage|voltagemeasured",
    ),
    "state": ("md|command|steptype|stepname|status|工步类型|状态", "state|mode"),
    "charge_capacity": ("(cycle)?(charge|charging|chg)cap(acity)?|capchg|qcharge|qc|充电容量",),
    "discharge_capacity": (
        "(cycle)?(discharge|discharging|dis|dchg)cap(acity)?|capdchg|qdischarge|qd|放电容量",
    ),
    "capacity": (
        "(step|net|cumulative)?cap(acity)?|m?amphr|ah|ahaccu|qqo|容量",
        "ahstep|qchargedischarge",
    ),
    "temperature": (
        r"(cell|surface|battery)temp(erature)?(t?\d+)?",
        r"(aux|log)?temp(erature)?(t?\d+|measured)?|温度",
        r"t\d+|aux\d+|auxchtu\d+t",
    ),
    "resistance": ("(dc)?internalresistance|dcir|ir|rdc|resistance",),
    "cell": ("(cell|battery)(id|name)?",),
}
_ANY_NAME = re.compile("|".join(pattern for each in NAMES.values() for pattern in each))

_CAPACITY = {"Ah": 1.0, "mAh": 1e-3, "uAh": 1e-6, "As": 1 / 3600, "mAs": 1e-3 / 3600}
# For each role, the size of each unit in s, A, V, Ah or ohm. Temperatures are shifted as well.
UNITS: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0},
    "current": {"A": 1.0, "mA": 1e-3, "uA": 1e-6},
    "voltage": {"V": 1.0, "mV": 1e-3},
    "charge_capacity": _CAPACITY,
    "discharge_capacity": _CAPACITY,
    "capacity": _CAPACITY,
    "temperature": {"C": 1.0, "K": 1.0, "F": 5 / 9},
    "resistance": {"ohm": 1.0, "mohm": 1e-3},
}
ZERO_CELSIUS = {"K": 273.15, "F": 32.0}
COUNTERS = ("charge_capacity", "discharge_capacity", "capacity")
SIGNS = ("auto", "charge-positive", "discharge-positive", "unsigned")

_SPELLINGS = {
    "s": "sec|secs|seconds?|hh?m(m|in)?ss?(ms)?|dhhmmss",
    "ms": "msec|milliseconds?",
    "min": "mins|minutes?",
    "h": "hrs?|hours?",
    "d": "days?",
    "A": "amps?|amperes?",
    "mA": "mamps|milliamperes?",
    "uA": "uamps",
    "V": "volts?",
    "mV": "millivolts?",
    "Ah": "ahr|amphr|amperehours?",
    "mAh": "mahr|mamphr",
    "C": "(deg|o|a|i|i12)c|celsius",  # what is left of a degree sign in the wrong code page
    "K": "kelvin",
    "F": "degf|fahrenheit",
    "ohm": "ohms|ω|o",
    "mohm": "mohms|mω|mo",
}

# Formats are told apart, for the report only, by names that all must be in the header.
FORMATS = (
    ("Battery Archive", ("cycleindex", "celltemperaturec|minvoltagev")),
    ("Arbin", ("cycleindex", "testtimes?")),
    ("Maccor", ("rec", "cyc|cyclec|cyclep|cycle")),
    ("Neware", ("datapoint|record(id|index|number)|数据序号",)),
    ("BioLogic", ("times", "e(we|cell)v")),
    ("Basytec", ("uv", "ia", "line|command|dataset")),
    ("Battery Data Format", ("testtime(second|s|millisecond|ms)", "voltage(volt|v)")),
)


@dataclass(frozen=True)
class Overrides:
    """What the user knows better than the header. See `batdl.io.importer.read_cells`."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    current_sign: str = "auto"
    needs_voltage: bool = True  # a planned charge has only time and current

    def __post_init__(self) -> None:
        for what, given, known in (("column", self.columns, NAMES), ("unit", self.units, UNITS)):
            for role in given:
                if role not in known:
                    raise BatdlError(f"No {what} can be set for {role!r}: use {', '.join(known)}.")
        for role, unit in self.units.items():
            if not known_unit(role, unit):
                raise BatdlError(f"{unit!r} is no unit of {role}: use {', '.join(UNITS[role])}.")
        if self.current_sign not in SIGNS:
            raise BatdlError(f"{self.current_sign!r} is no current sign: use {', '.join(SIGNS)}.")


@dataclass(frozen=True)
class Column:
    """A column of a table. `unit` is empty where neither header nor user states one."""

    index: int
    name: str
    unit: str = ""


def plain(name: str) -> str:
    """A name without case, accents, spaces and punctuation."""
    folded = unicodedata.normalize("NFKD", name).casefold().replace("μ", "u")
    return re.sub(r"[\W_]+", "", folded)


def match(header: Sequence[str], overrides: Overrides) -> dict[str, list[Column]]:
    """The columns that could fill each role, best first."""
    named = {plain(name) for name in overrides.columns.values()}
    ranked = sorted(
        (rank, not unit, plain(name), index, role, unit)
        for index, name in enumerate(header)
        if plain(name) not in named
        for role, rank, unit in _meanings(name)
    )
    no_counter = plain(overrides.columns.get("capacity", "any")) in ("", "none")
    found = {}
    for role in NAMES:
        if role in overrides.columns:
            columns = _named(role, overrides.columns[role], header)
        elif role in COUNTERS and no_counter:
            continue
        else:
            columns = [Column(i, header[i], unit) for *_, i, each, unit in ranked if each == role]
        if role in COUNTERS or role in overrides.units:
            unit = overrides.units.get(role) or overrides.units.get("capacity", "")
            columns = [Column(c.index, c.name, known_unit(role, unit) or c.unit) for c in columns]
        if columns:
            found[role] = columns
    return found


def is_samples(roles: Mapping[str, object], overrides: Overrides) -> bool:
    """Whether these roles make a time series."""
    return not missing_roles(roles, overrides)


def missing_roles(roles: Mapping[str, object], overrides: Overrides) -> list[str]:
    """What these roles lack to make a time series."""
    needed = ["time"] * ("date" not in roles) + ["current"] + ["voltage"] * overrides.needs_voltage
    return [role for role in needed if role not in roles]


def is_summary(roles: Mapping[str, object]) -> bool:
    """Whether these roles make a table of capacity per cycle."""
    return "cycle" in roles and ("discharge_capacity" in roles or "capacity" in roles)


def format_name(header: Sequence[str]) -> str:
    """The maker of a table with this header."""
    names = [plain(name) for name in header]
    for format_, marks in FORMATS:
        if all(any(re.fullmatch(mark, name) for name in names) for mark in marks):
            return format_
    return "plain table"


@lru_cache(maxsize=4096)
def _meanings(name: str) -> list[tuple[str, int, str]]:
    """Each role that a column of this name could fill, with the name's rank and its unit."""
    return [
        (role, rank, known_unit(role, unit or stem))
        for stem, unit in _readings(name[:200])
        if _ANY_NAME.fullmatch(stem)
        for role, patterns in NAMES.items()
        for rank, pattern in enumerate(patterns)
        if re.fullmatch(pattern, stem) and (not unit or _takes(role, unit))
    ]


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
    for unit in UNITS.get(role, ()):
        if re.fullmatch(f"{unit.lower()}|{_SPELLINGS.get(unit, unit)}", plain(text)):
            return unit
    return ""


def _takes(role: str, unit: str) -> bool:
    if role == "temperature" and not unit.isascii():  # a degree sign, garbled
        return True
    if role == "date":
        return bool(known_unit("time", unit)) or "mm" in unit
    return bool(known_unit(role, unit)) or (role == "cycle" and unit in ("1", "n"))


def _named(role: str, wanted: str, header: Sequence[str]) -> list[Column]:
    exact = [index for index, name in enumerate(header) if name == wanted]
    alike = [index for index, name in enumerate(header) if name and plain(name) == plain(wanted)]
    return [
        Column(
            i, header[i], max(known_unit(role, unit or stem) for stem, unit in _readings(header[i]))
        )
        for i in exact or alike
    ]
