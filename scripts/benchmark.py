"""Measure speed, each row as a ratio within this run. Use an otherwise idle machine."""

from __future__ import annotations

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

from batdl.console import print_table
from batdl.plots import Table

GROUPS = {
    "training": ("training", "rows"),
    "repeats": ("training", "repeats_rows"),
    "autoencoders": ("autoencoders", "rows"),
    "power_law": ("power_law", "rows"),
    "sweep": ("commands", "sweep_rows"),
    "cells": ("commands", "cell_rows"),
    "ensemble": ("ensemble", "rows"),
    "startup": ("commands", "startup_rows"),
    "predict": ("commands", "predict_rows"),
    "forecast": ("commands", "forecast_rows"),
    "import": ("importing", "rows"),
    "import_scaling": ("importing", "scaling_rows"),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of: {', '.join(GROUPS)}")
    groups = parser.parse_args().groups or list(GROUPS)
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)}; choose from {', '.join(GROUPS)}")
    lines = []
    for group in groups:
        print(f"Measuring {group}", file=sys.stderr)
        module, function = GROUPS[group]
        with tempfile.TemporaryDirectory() as scratch:
            rows = getattr(importlib.import_module(f"benchmarks.{module}"), function)
            for row in rows(Path(scratch)):
                target = f"{'≥' if row.at_least else '≤'} {row.target:g}{row.unit}"
                measured = f"{row.measured:.2f}{row.unit}"
                lines.append([row.work, row.against, measured, target, "yes" if row.met else "NO"])
    columns = ["work", "against", "measured", "target", "met"]
    print_table(Table("Benchmark, on simulated cells and generated files", columns, lines))
    return 0


if __name__ == "__main__":
    sys.exit(main())
