"""`batdl download`."""

from __future__ import annotations

import argparse

from batdl.io.datasets import DATA_SETS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=DATA_SETS, help="the data set")
    parser.epilog = "BATDL_CACHE moves the cache. BATDL_MIRROR, a folder or URL, replaces the host."


def run(args: argparse.Namespace) -> int:
    from batdl.io.datasets.cache import cache_folder
    from batdl.run.config import load_data

    print(f"{args.name}: {len(load_data(args.name))} cells are in {cache_folder()}")
    return 0
