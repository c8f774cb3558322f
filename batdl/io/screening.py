"""What is left out of the cells that were read: names the user lists, and those that leak."""

from __future__ import annotations

import logging
import pickle
import tempfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from batdl import cell as names
from batdl.cell import Cell
from batdl.io.cyclers.vocabulary import plain
from batdl.io.facts import DERIVED
from batdl.io.leaks import find_leaks, outline

log = logging.getLogger(__name__)

OUR_CHANNELS = frozenset(
    value for key, value in vars(names).items() if key.isupper() and isinstance(value, str)
)
"""The channels that batdl itself defines."""

_HELD_BYTES = 100 * 10**6


def in_question(cell: Cell) -> list[str]:
    """The channels and conditions that batdl does not know to be sound."""
    sound = OUR_CHANNELS.union(DERIVED)
    return [name for name in (*cell.channels, *cell.conditions) if name not in sound]


def without_leaks(cells: Iterable[tuple[Cell, list[str]]], keep: Collection[str]) -> Iterator[Cell]:
    """The cells without the columns that give the answer away, with a warning for each.

    Each cell comes with the names that are in question. These are judged across all the cells, so
    from the first cell that has any, the cells wait: in a temporary file, if they are large.
    """
    kept = {plain(name) for name in keep}
    waiting, outlines = list[tuple[Cell, bool]](), []
    with tempfile.SpooledTemporaryFile(_HELD_BYTES) as shelf:
        for cell, doubtful in cells:
            doubtful = [name for name in doubtful if plain(name) not in kept]
            if not doubtful and not waiting:
                yield cell
                continue
            outlines.append(outline(cell, doubtful))
            large = isinstance(cell.channels, dict) and (
                names.CAPACITY_CURVE in cell or names.PROFILE_TIME in cell
            )
            if large:
                pickle.dump(cell.channels, shelf, pickle.HIGHEST_PROTOCOL)
            waiting.append((replace(cell, channels={}) if large else cell, large))
        leaks = find_leaks(outlines)
        for name, reason in leaks.items():
            log.warning(
                "%r is left out, as it would give the answer away: %s. If it is known before the "
                "test, add --keep %r.",
                *(name, reason, name),
            )
        shelf.seek(0)
        for cell, large in waiting:
            whole = replace(cell, channels=pickle.load(shelf)) if large else cell
            yield whole.without(leaks) if leaks else whole
