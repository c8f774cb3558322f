"""Write samples of a run, a study and the papers' networks on check-ups, from simulated cells.

python -m tests.released.make_run_samples tests/released/3/runs
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import batdl
from batdl.cli.main import main
from tests.campaigns import lab_cells
from tests.support import quick

RUN = ["model=tm_seq2seq", "model.net.channels=[4]", "model.net.hidden_size=4", "trainer=cpu"]
RUN += ["model.training.epochs=20", "data=file", "data.path=cells.h5", "logger=none"]
STUDY = ["sweep=optuna", "model.trend_weight=0.1,0.2", "hydra.sweeper.folds=2"]

if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):
        cells = lab_cells(14, every=45.5, unit="days")
        cells[0] = cells[0].until(40)  # which the model leaves out
        batdl.write_store(cells, "cells.h5")
        lives = {}
        for name in ("gru_autoencoder", "power_law"):
            model = batdl.create_model(name, *quick(name)).fit(cells[1:9])
            model.save(f"models/{name}")
            lives[name] = model.predict(cells[9:])[0].life
        Path("lives.json").write_text(json.dumps(lives, indent=1) + "\n")

        run = batdl.train(*RUN, out="run")
        facts = run.facts | {"working_folder": "."}
        Path("run/run.json").write_text(json.dumps(facts, indent=2) + "\n")
        for name in ("report.html", "curves.csv", ".lock"):
            Path("run", name).unlink(missing_ok=True)
        shutil.rmtree("run/fits")

        with patch("socket.gethostname", return_value="localhost"):
            words = [*RUN, *STUDY, "hydra.sweeper.n_trials=1", "hydra.sweep.dir=study"]
            assert main(["train", *words]) == 0
        shutil.move("study/study.db", "study.db")
        shutil.rmtree("study")
