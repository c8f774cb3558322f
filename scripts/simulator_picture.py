"""Draw simulated campaigns, as the campaign transformer is pretrained on, below the real ones."""

from __future__ import annotations

import argparse

import matplotlib.pyplot as plt
import numpy as np

import batdl
from batdl.features.records import whole_record
from batdl.preprocess.labels import observed_fade
from batdl.preprocess.repair import repair
from batdl.simulate.prior import SimulatedCampaigns
from batdl.thinned import Records
from papers.remaining_life import CAMPAIGNS

_CELLS = 12


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", help="the picture's file, such as simulator.png")
    parser.add_argument("--rows", type=int, default=4, help="of simulated campaigns")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--simulated-only", action="store_true", help="needs no data set")
    args = parser.parse_args()

    rng, columns, panels = np.random.default_rng(args.seed), len(CAMPAIGNS), []
    for name, (_, fraction) in CAMPAIGNS.items() if not args.simulated_only else ():
        cells = batdl.load_data(name)
        records = [
            whole_record(repair(cell), observed_fade(cell, fraction).life, fraction)
            for cell in (cells[index] for index in rng.permutation(len(cells))[:_CELLS])
        ]
        panels.append((name, Records.joined(records)))
    count = args.rows * columns
    everyone = np.tile(np.arange(_CELLS), (count, 1))
    simulated = SimulatedCampaigns(rng, count, _CELLS).records(everyone, everyone + np.inf)
    panels += [("simulated", simulated[index]) for index in range(count)]

    rows = len(panels) // columns
    figure, axes = plt.subplots(rows, columns, figsize=(11, 1.9 * rows), layout="constrained")
    for plot, (title, each) in zip(axes.flat, panels, strict=True):
        plot.plot((each.age / np.median(each.age[:, -1])).T, 100 * each.margin.T, linewidth=0.8)
        plot.set_title(title, fontsize=9)
        plot.tick_params(labelsize=8)
    figure.supxlabel("Age, in median lives", fontsize=10)
    figure.supylabel("Capacity above end of life (% of nominal)", fontsize=10)
    figure.savefig(args.out, dpi=90)


if __name__ == "__main__":
    main()
