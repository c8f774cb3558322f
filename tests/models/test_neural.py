"""`to_lightning` and `from_lightning`, beyond what the test of every model checks."""

import re

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint

import batdl
from batdl import BatdlError
from batdl.run.config import build_model, compose
from batdl.training.context import Context, Hardware
from batdl.training.task import Task
from tests.support import SILENT, TESTS, assert_same_forecasts, quick

pytestmark = pytest.mark.filterwarnings(
    "ignore::lightning.fabric.utilities.warnings.PossibleUserWarning"
)


def trainer(**arguments):
    return Trainer(**SILENT | {"logger": False, "enable_checkpointing": False} | arguments)


def test_the_manuals_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (TESTS.parent / "docs/lightning.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    loaded = Task.load_from_checkpoint(names["best"].best_model_path)
    torch.testing.assert_close(loaded.state_dict(), names["model"].module.state_dict())
    assert loaded.hparams["net.hidden_size"] == 32


@pytest.mark.parametrize("name", ["tm_seq2seq", "gru_autoencoder", "stateful_lstm_forecast"])
def test_a_stock_trainer_gives_the_model_that_fit_gives(name, demo):
    model = batdl.create_model(name, *quick(name))
    module, data = model.to_lightning(demo[:10], seed=4)
    trainer(max_epochs=model.training.epochs).fit(module, data)
    handed_back = model.from_lightning(module).predict(demo[10:12])
    model.fit(demo[:10], context=Context(4, Hardware("cpu")))
    assert_same_forecasts(handed_back, model.predict(demo[10:12]))


@pytest.mark.filterwarnings("ignore:Checkpoint directory")
def test_a_stock_trainer_resumes_exactly(demo, tmp_path):
    model = batdl.create_model("mlp", "model.training.batch_size=4")

    def fit(**arguments):
        module, data = model.to_lightning(demo[:10], demo[10:12])
        every = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
        trainer(max_epochs=4, callbacks=[every], enable_checkpointing=True).fit(
            module, data, **arguments
        )
        return module.state_dict()

    unbroken = fit()
    torch.testing.assert_close(fit(ckpt_path=tmp_path / "epoch=1.ckpt"), unbroken, rtol=0, atol=0)


def test_the_model_is_unchanged_until_it_gets_its_own_module_back(demo):
    model = batdl.create_model("mlp", *quick("mlp")).fit(demo[:8])
    before = model.predict(demo[20:22])
    running = demo[20].until(100)
    module, data = model.to_lightning(demo[8:20], test=[running, demo[21]])
    assert_same_forecasts(before, model.predict(demo[20:22]))
    assert (len(data.test["summary"]), len(data.predict["summary"])) == (1, 2)
    assert len(next(iter(data.train_dataloader()))["log_life"]) == 12
    with pytest.raises(BatdlError, match="another early_cycles"):
        batdl.create_model("mlp", "early_cycles=50").from_lightning(module)
    with pytest.raises(BatdlError, match="takes a module from to_lightning"):
        model.from_lightning(Task())
    with pytest.raises(BatdlError, match="no cell to test on"):
        trainer().test(*model.to_lightning(demo[:8]))


def test_a_fit_that_fails_leaves_the_model_untrained(demo):
    model = batdl.create_model("mlp", *quick("mlp"), "model.training.optimizer.lr=1e9")
    with pytest.raises(BatdlError, match="diverged"):
        model.fit(demo[:8])
    with pytest.raises(BatdlError, match="not been trained"):
        model.predict(demo[8:9])


def test_the_example_network_learns_under_a_stock_trainer(demo, tmp_path, monkeypatch):
    examples = TESTS.parent / "examples"
    monkeypatch.syspath_prepend(examples)
    setup = compose([f"hydra.searchpath=[file://{examples / 'conf'}]", "model=fade"])
    model = build_model(setup.config)
    module, data = model.to_lightning(demo[:20], test=demo[:20])
    (before,) = trainer().test(module, data, verbose=False)
    trainer(max_epochs=40).fit(module, data)
    assert trainer().test(module, data, verbose=False)[0]["test/loss"] < 0.7 * before["test/loss"]
    model.from_lightning(module).save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert_same_forecasts(model.predict(demo[20:22]), loaded.predict(demo[20:22]))
