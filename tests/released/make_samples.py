"""Write samples of today's stored formats, from simulated cells, into a new folder.

    python -m tests.released.make_samples tests/released/3

Run it once for each new format version. Samples of released versions are never rewritten.
"""

import contextlib
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import batdl
from batdl.cell import CAPACITY, CAPACITY_CURVE, Channel
from batdl.cli.main import main
from tests.campaigns import lab_cells
from tests.support import MODELS, quick

RUN = ["model=tm_seq2seq", "model.net.channels=[4]", "model.net.hidden_size=4", "trainer=cpu"]
RUN += ["model.training.epochs=20", "data=file", "data.path=cells.h5"]
RUN += ["split.val=0.1", "split.test=0.1"]


def thinned(cell, names):
    channels = {CAPACITY: cell[CAPACITY]}
    for name, each in cell.until(100, names).channels.items():
        if each.voltage_V is not None:
            each = Channel(each.cycle, each.values[:, 3::22], each.voltage_V[3::22])
        channels.setdefault(name, each)
    return replace(cell, channels=channels)


def write_models(cells):
    models = {name: batdl.create_model(name, *quick(name)).fit(cells[:20]) for name in MODELS}
    models["conformal"] = batdl.create_model("variance", "intervals=conformal").fit(cells[:20])
    models["adapted"] = batdl.adapt(models["variance"], cells[20:])
    probe = batdl.read_store("probe.h5")
    for name, model in models.items():
        model.save(f"models/{name}")
    lives = {name: model.predict(probe)[0].life for name, model in models.items()}
    Path("lives.json").write_text(json.dumps(lives, indent=1) + "\n")


def write_campaign_models():
    """Ours, on check-ups in days with conditions and a further channel."""
    cells = lab_cells(25, every=45.5, unit="days")
    batdl.write_store([cells[24].until(300), cells[23].until(-1)], "campaign/probe.h5")
    probe, lives = batdl.read_store("campaign/probe.h5"), {}
    for name in ("ensemble", "remaining_life"):
        model = batdl.create_model(name, *quick(name)).fit([*cells[:20], cells[20].until(400)])
        model.save(f"campaign/{name}")
        lives[name] = [[f.life_low, f.life, f.life_high] for f in model.predict(probe)]
    Path("campaign/lives.json").write_text(json.dumps(lives, indent=1) + "\n")


def write_unfinished_run():
    def stop_before_the_last_checkpoint(show, finished, share):
        if share == 1:
            raise KeyboardInterrupt

    words = [*RUN, "trainer.checkpoint_every_s=0"]
    whole = batdl.train(*words, out="whole")
    Path("run_metrics.json").write_text(json.dumps(whole.metrics["test"], indent=1) + "\n")
    shutil.rmtree("whole")
    with (
        patch("batdl.run.parallel._offset", stop_before_the_last_checkpoint),
        contextlib.suppress(KeyboardInterrupt),
    ):
        batdl.train(*words, out="run")
    facts = json.loads(Path("run/run.json").read_text()) | {"working_folder": "."}
    Path("run/run.json").write_text(json.dumps(facts, indent=2) + "\n")


def write_study():
    words = ["sweep=optuna", "model.trend_weight=0.1,0.2,0.3", "hydra.sweeper.n_trials=2"]
    with patch("socket.gethostname", return_value="localhost"):
        assert main(["train", *RUN, *words, "hydra.sweep.dir=study"]) == 0
    shutil.move("study/study.db", "study.db")
    shutil.rmtree("study")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        campaign = batdl.load_data("demo", "data.n_cells=24")
        batdl.write_store([thinned(cell, [CAPACITY_CURVE]) for cell in campaign[:8]], "cells.h5")
        batdl.write_store([thinned(campaign[0], None)], "probe.h5")
        write_models(campaign)
        write_campaign_models()
        write_unfinished_run()
        write_study()
        shutil.rmtree("run/tensorboard")
        Path("run/.lock").unlink(missing_ok=True)
