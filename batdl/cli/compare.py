"""`batdl compare`."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from batdl.errors import BatdlError
from batdl.evaluation.bootstrap import METRICS

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", nargs="+", type=Path, metavar="RUN", help="a run folder, or a folder of them"
    )
    parser.add_argument("--csv", action="store_true", help="print every metric of every set as CSV")
    parser.add_argument(
        "--metric", choices=METRICS, default=METRICS[0], help="of the table of models by campaigns"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="for comparison.csv and comparison.html (default: RUN, if it is one folder of runs)",
    )


def run(args: argparse.Namespace) -> int:
    from batdl.console import print_table
    from batdl.run.benchmark.standings import standings
    from batdl.run.benchmark.tables import benchmark_table, interval_columns, write_benchmark
    from batdl.run.compare import comparison_csv, comparison_table, find_runs
    from batdl.run.folder import Run

    runs, complete = find_runs(args.runs)
    found, each_run = standings(runs, args.metric), comparison_table(runs)
    out = args.out
    if args.csv:
        more = {(e.score.run, e.score.set): interval_columns(e, args.metric) for e in found}
        print(comparison_csv(runs, more), end="")
    else:
        if not found or any(r.facts["choices"].get("experiment") != "benchmark" for r in runs):
            print_table(each_run)
        if found:
            print_table(benchmark_table(found, args.metric))
            if not out and len(args.runs) == 1 and not Run(args.runs[0]).started:
                out = args.runs[0]
    if out:
        try:
            if not found:
                raise BatdlError("No run scored a finished cell, so there is no table to write.")
            write_benchmark(found, args.metric, each_run, out)
            log.info("Wrote %s and %s", out / "comparison.csv", out / "comparison.html")
        except BatdlError as error:
            if args.out:
                raise
            log.warning("%s Name it with --out.", error)
    return 0 if complete else 1
