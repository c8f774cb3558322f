"""`batdl import`: turn cycler files into a cell store."""

from __future__ import annotations

import argparse
import logging
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path

from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell
from batdl.cli.reading import add_cell_options, cell_options
from batdl.console import print_table
from batdl.errors import BatdlError
from batdl.io.importer import read_cells
from batdl.io.store import is_store, write_store
from batdl.plots import Table

log = logging.getLogger(__name__)

_COLUMNS = ("cell", "nominal (Ah)", "cycles", "first (Ah)", "last (Ah)", "Q(V) window (V)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_cell_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="STORE", help="such as cells.h5")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing store")


def run(args: argparse.Namespace) -> int:
    if args.out.is_file() and not is_store(args.out) and args.out.suffix not in (".h5", ".hdf5"):
        raise BatdlError(f"{args.out} exists and is not a cell store. Choose another --out.")
    if args.out.is_file() and not args.overwrite:
        raise BatdlError(f"{args.out} exists already. Choose another --out, or add --overwrite.")
    unread: dict[str, str] = {}
    rows: list[list[str]] = []
    cells = read_cells(args.paths, unread=unread, **cell_options(args))
    write_store(_reported(cells, rows, unread), args.out, overwrite=args.overwrite)
    print_table(
        Table(
            f"{len(rows)} cell{'s' * (len(rows) > 1)} in {args.out}",
            _COLUMNS,
            rows,
            f"Train on them: batdl train data=file {shlex.quote(f'data.path={args.out}')}",
        )
    )
    if unread:
        log.warning("Not imported, for the reasons above: %s", ", ".join(unread))
    return int(bool(unread))


def _reported(
    cells: Iterable[Cell], rows: list[list[str]], unread: dict[str, str]
) -> Iterator[Cell]:
    """Pass the cells on, saying what was repaired and adding a row for each."""
    for cell in cells:
        for note in cell.notes:
            log.info("%s: %s", cell.cell_id, note)
        rows.append(_row(cell))
        yield cell
    for source, reason in unread.items():
        log.warning("%s: %s", source, reason)
    if not rows:
        raise BatdlError("No file gave a cell, so no store was written.")


def _row(cell: Cell) -> list[str]:
    row = [cell.cell_id, f"{cell.nominal_Ah:g}"]
    if CAPACITY in cell:
        capacity = cell[CAPACITY]
        row += [str(len(capacity)), *(f"{value:.4g}" for value in capacity.values[[0, -1]])]
        grid = cell[CAPACITY_CURVE].voltage_V if CAPACITY_CURVE in cell else None
        row.append("none" if grid is None else f"{grid[0]:.2f} to {grid[-1]:.2f}")
    return row
