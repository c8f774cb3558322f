"""Write samples of the models that hold a campaign transformer, from simulated cells.

python -m tests.released.make_network_samples tests/released/3/network
"""

import contextlib
import json
import sys
from pathlib import Path

import batdl
from tests.campaigns import lab_cells

SMALL = ["model.net.width=16", "model.net.pair_width=8", "model.net.layers=1", "model.steps=50"]
SMALL += ["model.training.epochs=4", "model.training.batch_size=100"]

if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):
        cells = lab_cells(22, every=45.5, unit="days")
        batdl.write_store([cells[21].until(300)], "probe.h5")
        known, lives = [*cells[:20], cells[20].until(400)], {}
        for name, words in {
            "campaign_transformer": ["experiment=pretrain", *SMALL],
            "remaining_life": ["model.weights=campaign_transformer", "model.trees=4"],
        }.items():
            initial = ["eol_reference=initial", "+model.initial_cycle=0"]
            model = batdl.create_model(name, *words, *initial).fit(known)
            model.save(name)
            lives[name] = model.predict(batdl.read_store("probe.h5"))[0].life_quantiles.tolist()
        Path("lives.json").write_text(json.dumps(lives, indent=1) + "\n")
