"""`batdl inspect`: show what is understood of a cycler file."""

from __future__ import annotations

import argparse
import csv
import logging
import math
import sys
from pathlib import Path

from batdl import cell as names
from batdl.cli.reading import add_file_options
from batdl.console import print_table
from batdl.io.cyclers.assemble import SCALARS, History, open_history
from batdl.io.cyclers.formats import UNITS, Overrides
from batdl.io.cyclers.kinds import AGEING
from batdl.plots import Table

log = logging.getLogger(__name__)

_SHOWN = 6  # cycles at each end
_HEADINGS = {
    names.CAPACITY: "discharge (Ah)",
    names.CHARGE_CAPACITY: "charge (Ah)",
    "discharge_A": "current (A)",
    "first_V": "from (V)",
    "last_V": "to (V)",
    names.MAX_TEMPERATURE: "max (C)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="an export, or the files of one cell"
    )
    parser.add_argument("--csv", action="store_true", help="print one row per cycle, as CSV")
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    overrides = Overrides(dict(args.column), dict(args.unit), args.current_sign)
    with open_history(args.files, overrides) as history:
        channels = history.channels()
    if args.csv:
        _print_csv(history)
        for note in history.notes:
            log.info("%s", note)
        return 0
    for export in history.exports:
        print(f"{export.path}: {export.format}, {export.samples.rows:,} rows")
    print_table(_columns(history))
    print_table(_cycles(history))
    print(f"\nChannels: {', '.join(channels)}")
    if curve := channels.get(names.CAPACITY_CURVE):
        assert curve.voltage_V is not None
        print(f"Q(V) runs from {curve.voltage_V[0]:.3f} V down to {curve.voltage_V[-1]:.3f} V.")
    print("\nRepairs and notes:" + ("".join(f"\n- {note}" for note in history.notes) or " none"))
    return 0


def _print_csv(history: History) -> None:
    cycles = history.cycles
    measured = [name for name in SCALARS if name in cycles]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["cycle", *measured, "kind"])
    for row, number in enumerate(cycles["cycle"]):
        values = [_text(cycles[name][row], 7) for name in measured]
        writer.writerow([number, *values, cycles["kind"][row]])


def _columns(history: History) -> Table:
    rows = [
        (role, column.name, column.unit or next(iter(UNITS.get(role, ())), ""))
        for role, column in history.exports[0].samples.columns.items()
    ]
    return Table("Columns", ("role", "column", "unit"), rows)


def _cycles(history: History) -> Table:
    cycles = history.cycles
    shown = [name for name in _HEADINGS if name in cycles]
    count = len(cycles["cycle"])
    rows = [
        [str(cycles["cycle"][row]), *(_text(cycles[n][row], 5) for n in shown), cycles["kind"][row]]
        for row in range(count)
        if not _SHOWN <= row < count - _SHOWN
    ]
    if cut := count > len(rows):
        rows.insert(_SHOWN, ["..."])
    return Table(
        f"{count:,} cycles, of which {(cycles['kind'] == AGEING).sum():,} are ageing cycles",
        ("cycle", *(_HEADINGS[name] for name in shown), "kind"),
        rows,
        "--csv lists them all." * cut,
    )


def _text(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}"
