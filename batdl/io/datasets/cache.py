"""The cache of public data sets: each is downloaded and converted to a store once."""

from __future__ import annotations

import csv
import logging
import os
import shutil
from collections.abc import Callable, Iterable
from importlib import resources
from pathlib import Path, PurePosixPath

from filelock import FileLock
from platformdirs import user_cache_path

from batdl.cell import Cell
from batdl.errors import BatdlError
from batdl.io.datasets.download import GITHUB, Remote, fetch
from batdl.io.store import is_store, read_store, write_store

log = logging.getLogger(__name__)


def cache_folder() -> Path:
    """`BATDL_CACHE`, or the user's cache folder."""
    return Path(os.environ.get("BATDL_CACHE") or user_cache_path("batdl")).expanduser()


def cached(name: str, convert: Callable[[Path], Iterable[Cell]]) -> list[Cell]:
    """The cells of the store `name`, which one process builds while any others wait.

    Args:
        name: Holds the conversion's revision, so that a changed conversion gets a new store.
        convert: Yields the cells. It may download to the folder that it is given, which
            outlives a failure and is removed after a success.
    """
    store = cache_folder() / f"{name}.h5"
    if not is_store(store):
        try:
            store.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(store.with_suffix(".lock")):
                if not is_store(store):
                    log.info("Building %s (first use only)", store)
                    downloads = store.with_suffix(".downloads")
                    write_store(convert(downloads), store, overwrite=True)
                    shutil.rmtree(downloads, ignore_errors=True)
        except OSError as error:
            raise BatdlError(
                f"Cannot write to the cache {store.parent}: {error.strerror}. Set BATDL_CACHE to "
                "a folder that you can write to."
            ) from error
    return read_store(store)


def manifest(name: str) -> list[dict[str, str]]:
    """The rows of a data set's list of cells, addresses and hashes."""
    text = resources.files("batdl.io.datasets").joinpath(f"manifests/{name}.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def fetch_listed(name: str, downloads: Path) -> dict[PurePosixPath, Path]:
    """Download every file of a manifest: each one's published path, and where it is now."""
    rows = manifest(name)
    paths = fetch([Remote(GITHUB, row["path"], row["sha256"]) for row in rows], downloads, name)
    return {PurePosixPath(row["path"]): path for row, path in zip(rows, paths, strict=True)}
