"""The options that every command which reads cycler files shares."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from batdl.cell import AGE_UNITS
from batdl.io.cyclers.formats import CAPACITY_SOURCES, SIGNS, Overrides
from batdl.io.cyclers.vocabulary import NAMES
from batdl.io.metadata_index import MetadataIndex
from batdl.io.sources import find_sources

log = logging.getLogger(__name__)


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that override what a file's header says."""
    group = parser.add_argument_group("when a file is misread")
    group.add_argument(
        "--column",
        action="append",
        type=_pair,
        default=[],
        metavar="ROLE=NAME",
        help=f"the column for a role, or `none` to ignore it; roles: {', '.join(NAMES)}",
    )
    group.add_argument(
        "--unit",
        action="append",
        type=_pair,
        default=[],
        metavar="ROLE=UNIT",
        help="a column's unit, such as current=mA, time=min or capacity=mAh",
    )
    group.add_argument(
        "--current-sign", choices=SIGNS, default="auto", help="default: told from the file"
    )


def file_overrides(args: argparse.Namespace) -> Overrides:
    """What the options of `add_file_options` stand for."""
    return Overrides(dict(args.column), dict(args.unit), args.current_sign)


def add_content_options(parser: argparse.ArgumentParser) -> None:
    """Add the options on what is read of a cell, and the file options."""
    parser.add_argument("--nominal-ah", type=float, metavar="AH", help="the nominal capacity")
    parser.add_argument(
        "--age-unit",
        type=lambda text: {unit.lower(): unit for unit in AGE_UNITS}.get(text.lower(), text),
        choices=AGE_UNITS,
        help="what age is counted in; default: told from a table's header, else cycles",
    )
    for option, what in (
        ("--ignore", "leave out this column, channel or condition"),
        ("--keep", "keep this column, though it seems to give the answer away"),
    ):
        parser.add_argument(
            option, action="append", default=[], metavar="NAME", help=f"{what}; may be repeated"
        )
    parser.add_argument(
        "--capacity-from",
        choices=CAPACITY_SOURCES,
        default="auto",
        help="the cycler's counter or the integral of the current; default: by the evidence",
    )
    add_file_options(parser)


def add_cell_options(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Add the paths, what is known about the cells, and the file options."""
    parser.add_argument(
        "paths",
        nargs="+" if required else "*",
        type=Path,
        metavar="PATH",
        help="cycler files, capacity tables, stores or folders; a folder in a folder is one cell, "
        "or a group of cells",
    )
    parser.add_argument(
        "--metadata",
        type=Path,
        metavar="TABLE",
        help="a table with cell_id and any of nominal_Ah, protocol, batch, cycle_life, status, "
        "file; each further column is a condition",
    )
    parser.add_argument("--cell-id", metavar="NAME", help="join all the files into this one cell")
    for option, metavar, what in (
        ("--exclude", "PATTERN", "pass over files and folders of this name, such as '*_EIS.csv'"),
        ("--accept", "CELL", "this cell, or each that fits a pattern, is right as read: no doubts"),
    ):
        parser.add_argument(
            option, action="append", default=[], metavar=metavar, help=f"{what}; may be repeated"
        )
    add_content_options(parser)


def cell_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `read_cells` that the options stand for."""
    return {
        "nominal_Ah": args.nominal_ah,
        "metadata": args.metadata,
        "cell_id": args.cell_id,
        "columns": dict(args.column),
        "units": dict(args.unit),
        "current_sign": args.current_sign,
        "capacity_from": args.capacity_from,
        "age_unit": args.age_unit,
        "ignore": args.ignore,
        "keep": args.keep,
        "exclude": args.exclude,
        "accept": args.accept,
        "eol_reference": getattr(args, "eol_reference", None),
    }


def cell_options_for(args: argparse.Namespace, nominal_Ah: Sequence[float]) -> dict[str, Any]:
    """`cell_options` for a model whose training cells span these least and greatest capacities."""
    options = cell_options(args)
    least, greatest = nominal_Ah
    if args.nominal_ah is None and least == greatest and _lacks_nominal(args):
        options["nominal_Ah"] = least
        log.info(
            "The nominal capacity is taken as %g Ah, like the training cells' (or give "
            "--nominal-ah).",
            least,
        )
    return options


def _lacks_nominal(args: argparse.Namespace) -> bool:
    """Whether there are cycler files, and no metadata to give their nominal capacity."""
    groups = find_sources(args.paths, args.metadata, exclude=args.exclude)[1]
    bare = any(path.suffix != ".pkl" for _, files in groups for path in files)
    return bare and not MetadataIndex(args.metadata).has_nominal()


def _pair(text: str) -> tuple[str, str]:
    role, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} needs an equals sign, as in current=...")
    return role.strip().lower(), value.strip()
