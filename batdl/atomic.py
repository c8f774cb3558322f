"""Writing files and folders so that they are either whole or absent."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from batdl.errors import BatdlError


@contextmanager
def atomic(target: Path) -> Iterator[Path]:
    """Yield a scratch path to fill with a file or a folder, then move it onto `target`."""
    token = secrets.token_hex(4)
    scratch = target.with_name(f".{target.name}.{token}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        for path in scratch.rglob("*") if scratch.is_dir() else [scratch]:
            if path.is_file():
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
        if scratch.is_dir() and target.is_dir():  # a rename cannot replace a folder
            previous = target.rename(target.with_name(f".{target.name}.{token}.previous"))
            scratch.rename(target)
            shutil.rmtree(previous)
        else:
            scratch.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise BatdlError(
            f"Cannot write {target}: {cause}. Free some space or choose another place."
        ) from error
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch, ignore_errors=True)
        elif scratch.exists():
            scratch.unlink()


def write_text(target: Path, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    with atomic(target) as scratch:
        scratch.write_text(text, encoding="utf-8")
