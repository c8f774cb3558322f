"""`batdl predict`: apply a saved model to cycler files or a cell store."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from batdl.cli.reading import add_cell_options, cell_options
from batdl.io.cyclers.metadata import read_metadata
from batdl.io.importer import find_sources, read_cells

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="the model/ folder of a run")
    add_cell_options(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for the tables and the report"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier forecasts")


def run(args: argparse.Namespace) -> int:
    from batdl.models.saving import load_model
    from batdl.run.predict import predict_to_folder

    model = load_model(args.model)
    options = cell_options(args)
    least, greatest = model.domain.nominal_Ah
    if args.nominal_ah is None and least == greatest and _lacks_nominal(args):
        options["nominal_Ah"] = least
        log.info(
            "The nominal capacity is taken as %g Ah, like the training cells' (or give "
            "--nominal-ah).",
            least,
        )
    unread: dict[str, str] = {}
    cells = read_cells(args.paths, unread=unread, **options)
    return predict_to_folder(model, cells, args.out, unread=unread, overwrite=args.overwrite)


def _lacks_nominal(args: argparse.Namespace) -> bool:
    """Whether there are cycler files, and no metadata to give their nominal capacity."""
    table = read_metadata(args.metadata) if args.metadata else {}
    stated = any(facts.nominal_Ah for facts in table.values())
    return not stated and bool(find_sources(args.paths, args.metadata)[1])
