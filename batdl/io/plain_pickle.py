"""Reading a pickle as data alone.

A pickle may name any function, and loading it calls that function. Here no name is ever imported:
the few that stand for NumPy values and plain containers get stand-ins, and any other is refused.
"""

from __future__ import annotations

import io
import pickle
import pickletools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from batdl.errors import BatdlError

# Opcodes of a fixed size, which make up nearly all of a file. Any other is looked at on its own.
_PLAIN_RUN = re.compile(
    rb"(?:G.{8}|[(\])}Naestu\x85-\x89\x94R]|[Khq].|M..|[Jj].{4}|r...\0|C\x08.{8}|C\x04.{4})*+", re.S
)


def load_plain(data: bytes) -> Any:
    """The containers, numbers and text in a pickle. Arrays come flat, as `Array`s."""
    try:
        _check_sizes(data)
        return _Unpickler(io.BytesIO(data), encoding="latin1").load()
    except BatdlError:
        raise
    except Exception as error:  # a damaged pickle can raise anything
        raise BatdlError(f"it is a damaged or cut-off pickle ({error}). Copy it again.") from error


class Array:
    """Stands in for `numpy.ndarray`, whose own way to restore itself trusts the file."""

    values: Any = ()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        *_, kind, _, content = state
        self.values = content if isinstance(content, list) else kind.read(content)


class _Type:
    """Stands in for `numpy.dtype`: numbers, text and times, with no fields."""

    def __init__(self, code: str) -> None:
        if not re.fullmatch(r"[biufUSOMm]\d{1,4}", code):
            raise BatdlError(f"it holds NumPy values of type {code!r}, which are not read.")
        self._code, self._order, self._unit = code, "=", ""

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._order = ">" if state[1] == ">" else "<"
        if self._code[0] in "Mm":
            unit, count = state[-1][1][:2]
            unit = unit.decode() if isinstance(unit, bytes) else unit
            self._unit = "" if unit == "generic" else f"[{int(count)}{unit}]"

    def read(self, content: bytes | str) -> np.ndarray:
        """The values in these bytes. NumPy itself refuses to make objects from bytes.

        Dates and durations come as seconds, the dates since 1970, and NaT as NaN.
        """
        data = content.encode("latin1") if isinstance(content, str) else content
        kind = np.dtype(self._order + self._code + self._unit)
        if not kind.itemsize:  # empty text
            return np.array([""])
        values = np.frombuffer(data, kind)
        if kind.kind not in "Mm":
            return values
        if not self._unit:
            return np.full(len(values), np.nan)
        if kind.kind == "M":
            values = values.astype("M8[us]") - np.datetime64(0, "us")
        return np.asarray(values.astype("m8[us]") / np.timedelta64(1, "s"))


def _from_buffer(content: bytes, kind: _Type, *_: object) -> Array:
    array = Array()
    array.values = kind.read(content)
    return array


_STAND_INS: dict[str, Callable[..., Any]] = {
    "numpy.dtype": lambda code, *_: _Type(code),
    "numpy.ndarray": Array,
    "numpy.core.multiarray._reconstruct": lambda *_: Array(),
    "numpy.core.multiarray.scalar": lambda kind, content=b"": kind.read(content).item(),
    "numpy.core.numeric._frombuffer": _from_buffer,
    "_codecs.encode": lambda text, _: text.encode("latin1"),
    "collections.OrderedDict": dict,
    "builtins.set": list,
    "builtins.frozenset": list,
    "builtins.bytes": lambda: b"",
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        known = f"{module}.{name}".replace("._core.", ".core.").replace("__builtin__", "builtins")
        if known not in _STAND_INS:
            raise BatdlError(
                f"it is a pickle that names {module[:80]}.{name[:80]}, and nothing in it was run. "
                "Only plain containers and NumPy values are read: save the cell as a dict of "
                "those, or as CSV."
            )
        return lambda *arguments: _STAND_INS[known](*arguments)  # new, so the file can alter none


def _check_sizes(data: bytes) -> None:
    """Refuse sizes beyond the file's own: the unpickler would set that much memory aside."""
    stream = io.BytesIO(data)
    while True:
        run = _PLAIN_RUN.match(data, stream.tell())
        stream.seek(run.end() if run else stream.tell())
        opcode, argument, _ = next(pickletools.genops(stream))
        if opcode.name == "STOP":
            return
        if opcode.name.startswith("EXT") or (
            opcode.name in ("PUT", "LONG_BINPUT", "FRAME") and int(argument or 0) > len(data)
        ):
            raise ValueError(f"{opcode.name} {argument} is out of range")
