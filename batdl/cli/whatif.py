"""`batdl whatif`: the ageing of a cell that is always charged with one profile."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from batdl.cli.reading import add_file_options
from batdl.errors import BatdlError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="the model/ folder of a run")
    add(
        "--profile",
        type=Path,
        required=True,
        metavar="FILE",
        help="one charge: time_s, current_A and, if the model reads them, voltage_V, temperature_C",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="for the curves and the report")
    add("--overwrite", action="store_true", help="replace earlier results")
    add("--nominal-ah", type=float, metavar="AH", help="default: the training cells'")
    add("--cycle", type=int, metavar="N", help="the cycle to take; default: the first charge")
    add(
        "--time-scale",
        type=float,
        default=1.0,
        metavar="K",
        help="charge K times faster, with K times the current",
    )
    add(
        "--voltage-window",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the voltages of the profile's chemistry, to be mapped onto the training cells'",
    )
    add(
        "--horizons",
        type=int,
        nargs="+",
        metavar="CYCLES",
        help="default: six, across the lives seen in training",
    )
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    from batdl.io.charge_file import read_charge
    from batdl.io.cyclers.formats import Overrides
    from batdl.models.base import load_model
    from batdl.run.predict import require_free
    from batdl.run.whatif import charging_model, whatif
    from batdl.run.whatif_outputs import write_whatif

    require_free(args.out, args.overwrite)
    if args.profile.resolve() == (args.out / "curves.csv").resolve():
        raise BatdlError(f"{args.profile} would be replaced by the result. Choose another --out.")
    model = load_model(args.model)
    trained_on = charging_model(model).domain
    nominal_Ah = args.nominal_ah
    if nominal_Ah is None:
        nominal_Ah, greatest = trained_on.nominal_Ah
        if nominal_Ah != greatest:
            raise BatdlError(
                f"The model was trained on cells of {nominal_Ah:g} to {greatest:g} Ah. Give "
                "--nominal-ah for the cell that this profile charges."
            )
        log.info("The profile is taken to charge a %g Ah cell (or give --nominal-ah).", nominal_Ah)
    overrides = Overrides(dict(args.column), dict(args.unit), args.current_sign)
    result = whatif(
        model,
        read_charge(args.profile, nominal_Ah, cycle=args.cycle, overrides=overrides),
        time_scale=args.time_scale,
        voltage_window=args.voltage_window,
        horizons=args.horizons,
    )
    write_whatif(result, args.out)
    return 0
