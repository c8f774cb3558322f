"""Methods of `Model` that an earlier release named otherwise, and that users call or override."""

from __future__ import annotations

_FORMER_NAMES = {"plots": "exhibits", "reasons_to_refuse": "shortcomings"}


def link_former_names(cls: type) -> None:
    """Give each of those methods that this class defines, by either name, its other name too."""
    for pair in _FORMER_NAMES.items():
        for own, other in (pair, pair[::-1]):
            if own in vars(cls) and other not in vars(cls):
                setattr(cls, other, vars(cls)[own])
