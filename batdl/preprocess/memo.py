"""Doing the work on a cell or a channel once, however many steps of a forecast ask for it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from batdl.cell import Cell, Channel

_T = TypeVar("_T")
_RESULTS: WeakKeyDictionary[Cell | Channel, dict[Hashable, Any]] = WeakKeyDictionary()


def remembered(record: Cell | Channel, key: Hashable, compute: Callable[[], _T]) -> _T:
    """What `compute` gave when this record was first asked for this key.

    The result is dropped with the record. It must not refer to the record, or neither is freed.
    """
    results = _RESULTS.setdefault(record, {})
    if key not in results:
        results[key] = compute()
    result: _T = results[key]
    return result
