"""Write samples of `ensemble` and `remaining_life`, with and without curves, from simulated cells.

python -m tests.released.make_model_samples tests/released/5/models
"""

import contextlib
import json
import sys
from pathlib import Path

import batdl
from batdl.cell import CAPACITY_CURVE
from tests.campaigns import lab_cells
from tests.released.make_samples import thinned

if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):
        lab = lab_cells(22, every=45.5, unit="days")
        known = [*lab[:20], lab[20].until(400)]
        demo = [thinned(c, [CAPACITY_CURVE]) for c in batdl.load_data("demo", "data.n_cells=14")]
        small = "model.weights=../../3/network/campaign_transformer", "model.trees=4"
        with_curves = batdl.create_model("ensemble").fit(demo[:10])
        lives = {}
        for name, (model, probe) in {
            "ensemble": (batdl.create_model("ensemble").fit(known), lab[21].until(300)),
            "adapted": (batdl.adapt(with_curves, demo[10:13]), demo[13].until(100)),
            "remaining_life": (
                batdl.create_model("remaining_life", *small).fit(known),
                lab[21].until(300),
            ),
        }.items():
            model.save(name)
            batdl.write_store([probe], f"{name}.h5")
            (forecast,) = model.predict(batdl.read_store(f"{name}.h5"))
            lives[name] = [forecast.life_low, forecast.life, forecast.life_high]
        Path("lives.json").write_text(json.dumps(lives, indent=1) + "\n")
