"""Put the weights of a run of `experiment=pretrain` into the package, with the run's config."""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path

import safetensors.numpy

from batdl import Run
from batdl.models.campaign_transformer.network import SHIPPED, Network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="the run's folder")
    run = Run(parser.parse_args().run)
    settings = run.setup.config.model
    if settings.get("weights", "") is not None or settings.get("simulated_share") != 1:
        parser.error("the shipped weights must see no real cell: use experiment=pretrain as it is")
    SHIPPED.write_bytes(safetensors.numpy.save(dict(Network.named(str(run.folder)).weights)))
    shutil.copyfile(run.folder / "config.yaml", SHIPPED.with_suffix(".yaml"))


if __name__ == "__main__":
    main()
