"""The cache of public data sets: each is downloaded and converted to a store once."""

from __future__ import annotations

import csv
import logging
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock
from platformdirs import user_cache_path

from batdl.cell import Cell
from batdl.errors import BatdlError
from batdl.io.datasets import MANIFESTS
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
    return list(csv.DictReader((MANIFESTS / f"{name}.csv").read_text("utf-8-sig").splitlines()))


def fetch_manifest(name: str, downloads: Path) -> list[dict[str, Any]]:
    """Download the files of a manifest, and return its rows, each with its local `file`.

    A row names a file by `path` and `sha256`, and by `host` unless it is on GitHub. A row with
    several files puts a prefix before each: `curves_path` and `curves_sha256` give `curves_file`.
    """
    rows: list[dict[str, Any]] = list(manifest(name))
    prefixes = [column.removesuffix("sha256") for column in rows[0] if column.endswith("sha256")]
    wanted = [(row, prefix) for row in rows for prefix in prefixes]
    remotes = [
        Remote(row.get("host") or GITHUB, row[f"{prefix}path"], row[f"{prefix}sha256"])
        for row, prefix in wanted
    ]
    for (row, prefix), file in zip(wanted, fetch(remotes, downloads, name), strict=True):
        row[f"{prefix}file"] = file
    return rows


def fetch_listed(name: str, downloads: Path) -> dict[PurePosixPath, Path]:
    """Download the files of a manifest: each one's published path, and where it is now."""
    return {PurePosixPath(row["path"]): row["file"] for row in fetch_manifest(name, downloads)}
