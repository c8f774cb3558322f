"""Cells as they were read from files, kept so that a rerun does not read unchanged files again."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from batdl import __version__
from batdl.cell import Cell
from batdl.errors import BatdlError
from batdl.io.store import VERSION, read_store, write_store

log = logging.getLogger(__name__)


class ReadCache:
    """A `cache` for `read_cells`: a folder with a cell store for each source.

    A store is named by a hash of all that its content depends on, the versions of batdl and of the
    store included, so one that is out of date is never found.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files_read = self.files_unchanged = 0
        self._used: set[Path] = set()

    def __call__(
        self, files: Sequence[Path], settings: str, read: Callable[[], list[Cell]]
    ) -> list[Cell]:
        try:
            store = self._store_of(files, settings)
        except OSError:
            return read()  # it says what is wrong with the file
        self._used.add(store)
        if store.exists():
            try:
                # In memory, since each lazy store would hold a file open.
                cells = [replace(cell, channels=dict(cell.channels)) for cell in read_store(store)]
            except BatdlError:
                log.warning("The kept copy of %s is damaged, so the file is read again.", files[0])
            else:
                self.files_unchanged += len(files)
                return cells
        cells = read()
        self.files_read += len(files)
        if cells:
            write_store(cells, store, overwrite=True)
        return cells

    def prune(self) -> None:
        """Delete the stores of files that have changed, or were not asked for this time."""
        for store in set(self.folder.glob("[0-9a-f]" * 64 + ".h5")) - self._used:
            store.unlink(missing_ok=True)

    def _store_of(self, files: Sequence[Path], settings: str) -> Path:
        marks = [(str(f.resolve()), (stat := f.stat()).st_size, stat.st_mtime_ns) for f in files]
        key = json.dumps([__version__, VERSION, settings, marks])
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()}.h5"
