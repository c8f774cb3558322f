"""What Neware's files need beyond a declaration: its binaries, and its text export in layers."""

from __future__ import annotations

import logging
import re
import shutil
from pathlib import Path
from typing import Any

from batdl.errors import BatdlError
from batdl.io.cyclers import limits

NDA = b"NEWARE"
"""How an .nda file starts. An .ndax file is a zip archive."""


def read_binary(path: Path, scratch: Path) -> Any:
    """The records of an .nda or .ndax file, as an Arrow table."""
    try:
        import fastnda
    except ImportError:
        raise BatdlError(
            "it is a Neware binary, which needs an extra: pip install fastnda. Or export "
            "it from BTSDA as CSV."
        ) from None
    limits.check_unpacked(path.stat().st_size, path.stat().st_size, limits.WORKBOOK_BYTES)
    with path.open("rb") as file:  # fastnda goes by the extension
        copy = scratch / ("neware.nda" if file.read(len(NDA)) == NDA else "neware.ndax")
    shutil.copyfile(path, copy)
    logger = logging.getLogger("fastnda")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)  # it remarks on fields that are not read here
    try:
        return fastnda.read(copy, cycle_mode="raw").to_arrow()
    except Exception as error:  # whatever a damaged or unknown layout leads to
        raise BatdlError(
            f"this Neware binary cannot be read ({error}). Export it from BTSDA as CSV."
        ) from error
    finally:
        logger.setLevel(level)


def flatten_layers(block: bytes, delimiter: bytes, depth: int, cycle: bytes) -> tuple[bytes, bytes]:
    """The records of a block, each led by its cycle's number; and the last such number.

    In this layout a row for each cycle, and perhaps one for each step, stands above its records,
    which are indented by `depth` columns. `cycle` is the number that the block begins under.
    """
    blank = rb'(?:""| +)?' + re.escape(delimiter)
    block = b"\n" + (block if b"\n" in block else block.replace(b"\r", b"\n"))
    if depth == 2:
        block = re.sub(rb"\n" + blank + rb"(?!" + blank + rb")[^\n]*", b"", block)
    pieces = [cycle, *re.split(rb'\n[" ]*\t??(?<!\n\t)(\d+)[^\n]*', block)]
    records = []
    for number, piece in zip(pieces[::2], pieces[1::2], strict=True):
        for indent in (b"\n", b'\n""', b"\n "):
            piece = piece.replace(indent + delimiter, b"\n" + number + delimiter)
        records.append(piece)
    return b"".join(records)[1:], pieces[-2]
