"""The options that every command which reads cycler files shares."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from batdl.io.cyclers.formats import NAMES, SIGNS
from batdl.io.cyclers.metadata import read_metadata
from batdl.io.importer import find_sources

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


def add_cell_options(parser: argparse.ArgumentParser) -> None:
    """Add the paths, what is known about the cells, and the file options."""
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="cycler files, cell stores or folders; a folder inside a folder is one cell",
    )
    parser.add_argument("--nominal-ah", type=float, metavar="AH", help="the nominal capacity")
    parser.add_argument(
        "--metadata",
        type=Path,
        metavar="TABLE",
        help="a table with cell_id and any of nominal_Ah, protocol, batch, cycle_life, file",
    )
    parser.add_argument("--cell-id", metavar="NAME", help="join all the files into this one cell")
    add_file_options(parser)


def cell_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `read_cells` that the options stand for."""
    return {
        "nominal_Ah": args.nominal_ah,
        "metadata": args.metadata,
        "cell_id": args.cell_id,
        "columns": dict(args.column),
        "units": dict(args.unit),
        "current_sign": args.current_sign,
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
    table = read_metadata(args.metadata) if args.metadata else {}
    stated = any(facts.nominal_Ah for facts in table.values())
    return not stated and bool(find_sources(args.paths, args.metadata)[1])


def _pair(text: str) -> tuple[str, str]:
    role, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} needs an equals sign, as in current=...")
    return role.strip().lower(), value.strip()
