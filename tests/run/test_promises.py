"""What was written against the first release's manual still works."""

import pkgutil
import shutil
import sys
import textwrap

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

import batdl
from batdl.cell import CAPACITY
from batdl.cli.main import main
from batdl.models.baselines import MeanModel
from batdl.models.han2024 import TrajectoryTask
from batdl.run.config import CONF, build_hardware, completed, compose
from batdl.serial import flatten
from tests.support import TESTS

LINES = (TESTS / "run/released_keys.txt").read_text().splitlines()[1:]
OPTIONS = {option: names for option, *names in map(str.split, LINES)}

OWN_NETWORK = """
    from dataclasses import dataclass, field

    import numpy as np
    import torch

    from batdl.datamodules.tensors import TensorDataModule, to_tensors
    from batdl.models.context import Context, Hardware
    from batdl.models.ensemble.member import Member, columns
    from batdl.models.life import LifeModel
    from batdl.models.task import Task, Training
    from batdl.models.training import train_task


    class Line(Task):
        def __init__(self):
            super().__init__()
            self.layer = torch.nn.Linear(1, 1)

        def forward(self, batch):
            return 6.5 + self.layer(batch["x"])[:, 0]

        def losses(self, batch):
            return {"loss": (self(batch) - batch["y"]).square().mean()}


    @dataclass(kw_only=True, eq=False)
    class Own(LifeModel):
        training: Training = field(default_factory=Training)
        needs = ("discharge_capacity_Ah",)

        def inputs_of(self, cells):
            return to_tensors({"x": np.array([c[self.needs[0]].values[-1:] for c in cells])})

        def _fit_life(self, train, val, context):
            labels = to_tensors({"y": np.log([each.life for each in train])})
            data = TensorDataModule(self.inputs_of([each.cell for each in train]) | labels)
            self.task = train_task(Line, data, self.training, context.stage("line"))

        def _log_life(self, cells):
            return self.task.infer(self.inputs_of(cells))

        def _life_state(self):
            return self.task.state_dict()

        def _restore_life(self, state):
            self.task = Line().load_arrays(state)


    @dataclass(frozen=True, kw_only=True)
    class Flat(Member):
        def _fit(self, blocks, target, weights, context):
            return [{"mean": np.average(target, weights=row)} for row in weights]

        def _predict(self, state, blocks):
            return np.full(len(columns(blocks, ["fade"])), state["mean"])


    CONTEXT = Context(1, Hardware("cpu", 1, "auto", "32-true", 1, 30.0))
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/own_network.py").write_text(textwrap.dedent(OWN_NETWORK))
    monkeypatch.syspath_prepend(tmp_path / "code")
    yield __import__("own_network")
    del sys.modules["own_network"]


@pytest.mark.parametrize("option", OPTIONS)
def test_every_option_key_and_path_is_still_there(option):
    group, name = option.split("=")
    assert (CONF / group / f"{name}.yaml").is_file()
    paths = [each for each in OPTIONS[option] if each.startswith(("batdl.", "torch."))]
    assert all(callable(pkgutil.resolve_name(path)) for path in paths)
    if keys := set(OPTIONS[option]) - set(paths):
        words = {"data=file": ["data.path=x"]}.get(
            option, ["model=gru_autoencoder"] * ("/" in group)
        )
        retired = [key for key in keys if key.startswith("members.")]  # they come when asked for
        words = [*words, *(f"model.{key}=0" for key in retired)]
        node = OmegaConf.select(compose([option, *words]).config, group.replace("/", "."))
        assert keys <= set(flatten(OmegaConf.to_container(node)))


def test_a_trainer_file_of_the_first_release_builds():
    config = completed({"trainer": {"_target_": "batdl.models.context.Hardware", "threads": 2}})
    hardware = build_hardware(config)
    assert (hardware.threads, hardware.options) == (2, {})


@pytest.mark.parametrize("model", ["dense", "slope"])
def test_the_released_examples_train_resume_and_load(model, tmp_path, monkeypatch, demo):
    examples = TESTS / "released/examples-1"
    monkeypatch.syspath_prepend(examples)
    for module in ("dense_net", "slope_model"):  # today's examples have the same names
        monkeypatch.setitem(sys.modules, module, None)
        del sys.modules[module]
    words = [f"model={model}", "data.n_cells=12", "logger=none", f"hydra.run.dir={tmp_path}"]
    words += ["model.training.epochs=20"] * (model == "dense")
    assert main(["train", "--config-dir", str(examples / "conf"), *words]) == 0
    (tmp_path / "metrics.json").unlink()
    assert batdl.train(f"resume={tmp_path}", "workers=1", "trainer=cpu").finished
    assert 0 < batdl.load_model(tmp_path).predict(demo[:1])[0].life < np.inf


def test_a_task_of_the_users_trains_saves_and_takes_a_logger(own, demo, tmp_path):
    model = own.Own(training=own.Training(epochs=5)).fit(demo[:8], context=own.CONTEXT)
    model.save(tmp_path / "model")
    lives = [
        each.predict(demo[8:9])[0].life for each in (model, batdl.load_model(tmp_path / "model"))
    ]
    assert lives[0] == lives[1]
    words = ["model=mean", "model._target_=own_network.Own", "data.n_cells=8", "logger=csv"]
    batdl.train(*words, "trainer.max_epochs=2", out=tmp_path / "run")
    assert (
        "train/loss" in (tmp_path / "run/csv/repeat0-fold0/line/version_0/metrics.csv").read_text()
    )
    checkpoint = tmp_path / "run/checkpoints/repeat0-fold0/line/last.ckpt"
    weights = batdl.load_model(tmp_path / "run").task.state_dict()
    torch.testing.assert_close(own.Line.load_from_checkpoint(checkpoint).state_dict(), weights)


def test_a_member_of_the_users_joins_the_ensemble(own, demo, tmp_path):
    words = ["model.members.pairs=null", "model.folds=2", "model.members.trees=null"]
    flat = "+model.members.flat={_target_:own_network.Flat,near:1.0,far:0.5}"
    batdl.create_model("ensemble", *words, flat).fit(demo[:10]).save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert isinstance(loaded.members["flat"], own.Flat) and loaded.predict(demo[10:11])[0].life > 0


def test_a_member_that_is_no_longer_used_comes_back_when_a_command_names_it(demo, tmp_path):
    words = ["model.members.pairs.training.epochs=3", "model.members.trees_all.trees=2"]
    words += ["model.members.process.far=2", "~model.members.linear", "model.folds=2"]
    run = ["model=ensemble", "data.n_cells=10", "logger=none", f"hydra.run.dir={tmp_path}"]
    assert main(["train", *run, *words]) == 0
    model = batdl.load_model(tmp_path)
    assert {"pairs", "process"} < {row[0] for row in model.plots()[1].rows}
    assert "trees" not in model.members and model.members["process"].priors == (1, 2)
    assert model.members["pairs"].training.optimizer.keywords["weight_decay"] == 0.3


def test_methods_are_called_and_overridden_by_their_released_names(demo):
    class Choosy(MeanModel):
        def shortcomings(self, view):
            return [*super().shortcomings(view), "it is not wanted"]

    assert Choosy().why_not_train(demo[0]) == "it is not wanted"
    assert batdl.create_model("ensemble").shortcomings(demo[0].without([CAPACITY]))


def test_the_released_checkpoint_goes_on_from_its_tenth_pass(tmp_path, monkeypatch):
    epochs = []
    monkeypatch.setattr(
        TrajectoryTask, "on_train_epoch_start", lambda task: epochs.append(task.current_epoch)
    )
    shutil.copy(TESTS / "released/1/cells.h5", tmp_path)
    shutil.copytree(TESTS / "released/1/run", tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    shutil.copytree("run", "unbroken", ignore=shutil.ignore_patterns("checkpoints"))
    words = [*batdl.Run("run").facts["overrides"], "logger=none"]
    resumed = batdl.train("resume=run", *words)
    assert epochs == list(range(10, 20))
    unbroken = batdl.train("resume=unbroken", "logger=none")
    lives = (run.predictions.predicted_life for run in (resumed, unbroken))
    np.testing.assert_allclose(*lives, rtol=1e-4)
