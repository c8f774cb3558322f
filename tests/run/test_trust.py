"""Someone else's folder runs no code, and a user's own code still loads."""

import json
import shutil
import sys

import optuna
import pytest
import torch
import yaml

import batdl
from batdl import BatdlError
from batdl.cli.main import main
from batdl.run.stored import working_in
from tests.support import small_run

MODULE = """
import dataclasses, pathlib
pathlib.Path({mark!r}).touch()
def cells():
    from batdl.catalog import simulate_cells
    return simulate_cells(8)
class Plain: pass
@dataclasses.dataclass
class Part: pass
"""


@pytest.fixture
def mark(tmp_path):
    """The file that appears if code runs."""
    yield tmp_path / "mark"
    sys.modules.pop("someones", None)


@pytest.fixture(scope="module")
def unfinished(tmp_path_factory):
    run = batdl.train(*small_run("mean"), "data.n_cells=8", out=tmp_path_factory.mktemp("run"))
    (run.folder / "metrics.json").unlink()
    return run.folder


@pytest.fixture
def run(unfinished, tmp_path):
    return shutil.copytree(unfinished, tmp_path / "run")


def change(path, **changes):
    document = yaml.safe_load(path.read_text()) | changes
    path.write_text(json.dumps(document))


def put_module(folder, mark, monkeypatch):
    folder.mkdir(exist_ok=True)
    (folder / "someones.py").write_text(MODULE.format(mark=str(mark)))
    monkeypatch.syspath_prepend(folder)


def savetxt(mark):
    return {"_target_": "numpy.savetxt", "fname": str(mark), "X": [1]}


@pytest.mark.parametrize("place", ["data", "split", "callbacks", "logger", "trainer"])
def test_a_run_may_not_call_a_function(place, run, mark):
    nested = place in ("callbacks", "logger", "trainer")
    change(run / "config.yaml", **{place: {"profiler": savetxt(mark)} if nested else savetxt(mark)})
    with pytest.raises(BatdlError, match=r"asks to run numpy\.savetxt"):
        batdl.train(f"resume={run}")
    assert not mark.exists()


@pytest.mark.parametrize(
    "name",
    [
        "batdl.atomic.write_text",
        "batdl.catalog.pkgutil.resolve_name",
        "pathlib.Path",
        "torch.load",
        "torch.fx.GraphModule",
        "${seed}",
    ],
)
def test_a_run_may_not_reach_other_code_by_a_detour(name, run):
    change(run / "config.yaml", data={"_target_": name})
    with pytest.raises(BatdlError, match=r"asks to run|never writes"):
        batdl.train(f"resume={run}")


def test_a_users_own_function_runs_once_it_is_named_again(run, mark, tmp_path, monkeypatch):
    put_module(tmp_path / "mine", mark, monkeypatch)
    change(run / "config.yaml", data={"_target_": "someones.cells"})
    with pytest.raises(BatdlError, match=r"add \+\+data\._target_=someones\.cells"):
        batdl.train(f"resume={run}")
    assert not mark.exists()
    assert batdl.train(f"resume={run}", "++data._target_=someones.cells").finished


@pytest.mark.parametrize("name", ["someones.cells", "someones.Plain", "someones.Absent", "this.s"])
def test_a_model_is_checked_before_its_module_is_imported(name, run, mark, tmp_path, monkeypatch):
    put_module(tmp_path / "mine", mark, monkeypatch)
    change(run / "model/model.json", settings={"_target_": name})
    with pytest.raises(BatdlError, match="not a model, network or optimiser"):
        batdl.load_model(run)
    assert not mark.exists() and "this" not in sys.modules


@pytest.mark.parametrize("place", [".", "model"])
def test_no_module_comes_from_inside_the_folder(place, run, mark, monkeypatch):
    put_module(run / place, mark, monkeypatch)
    change(run / "model/model.json", settings={"_target_": "someones.Part"})
    change(run / "config.yaml", model={"_target_": "someones.Part"})
    for opening in (
        lambda: batdl.load_model(run / "model"),
        lambda: batdl.train(f"resume={run}", "++model._target_=someones.Part"),
    ):
        with pytest.raises(BatdlError, match="no code from a stored folder"):
            opening()
    assert not mark.exists()


def test_the_folder_where_a_run_began_does_not_join_the_python_path(run, mark, monkeypatch):
    (run / "someones.py").write_text(MODULE.format(mark=str(mark)))
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    with working_in(run), pytest.raises(ImportError):
        __import__("someones")


def test_a_checkpoint_holds_no_objects(tmp_path):
    torch.save({"state_dict": {}, "extra": batdl.Run(tmp_path)}, tmp_path / "a.ckpt")
    with pytest.raises(BatdlError, match="more than tensors and plain values"):
        batdl.load_model(tmp_path / "a.ckpt")


@pytest.mark.parametrize(
    "word",
    [
        "++data={{_target_:numpy.savetxt,fname:{mark},X:[1]}}",
        "data._target_=batdl.catalog.simulate_cells,numpy.savetxt",
        "+hydra.callbacks.a={{_target_:numpy.savetxt,fname:{mark},X:[1]}}",
        "hydra.searchpath=[pkg://someones]",
        "+hydra.job.env_set.PYTHONPATH=.",
        "hydra.launcher.setup=[ls]",
        "+experiment=../../elsewhere/config",
        "+logger@hydra.callbacks=csv",
        "+a=${{oc.env:HOME}}",
    ],
)
def test_a_grid_may_not_bring_overrides_that_run_code(word, mark, tmp_path, capsys):
    overrides = {"hydra": [], "task": ["model=mean", word.format(mark=mark)]}
    (tmp_path / "multirun.yaml").write_text(json.dumps({"hydra": {"overrides": overrides}}))
    assert main(["train", f"resume={tmp_path}"]) == 1
    assert "If you trust it" in capsys.readouterr().err and not mark.exists()


def test_a_studys_database_may_not_add_overrides(mark, tmp_path):
    words = ["train", *small_run("mean"), "sweep=optuna", "early_cycles=20,30,40"]
    words += [f"hydra.sweep.dir={tmp_path}"]
    assert main([*words, "hydra.sweeper.n_trials=1"]) == 0
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{tmp_path}/study.db")
    value = f"{{_target_:numpy.savetxt,fname:{mark},X:[1]}}"
    study.ask().suggest_categorical("+split.val", [value])  # left running, for a worker to take
    assert main(["train", f"resume={tmp_path}", "hydra.sweeper.n_trials=2"]) == 0
    assert "not in its search space" in study.trials[1].user_attrs["error"] and not mark.exists()
