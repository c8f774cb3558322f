"""`batdl compare`."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", nargs="+", type=Path, metavar="RUN", help="a run folder, or a folder of them"
    )
    parser.add_argument("--csv", action="store_true", help="print every metric of every set as CSV")


def run(args: argparse.Namespace) -> int:
    from batdl.console import print_table
    from batdl.run.compare import comparison_csv, comparison_table, find_runs

    runs, complete = find_runs(args.runs)
    if args.csv:
        print(comparison_csv(runs), end="")
    else:
        print_table(comparison_table(runs))
    return 0 if complete else 1
