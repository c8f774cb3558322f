"""What every model must do. A new file in conf/model/ is tested here with no further work."""

import copy
import functools
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import batdl
from batdl.cell import Channel
from batdl.cli.main import main
from batdl.models.neural import NeuralModel
from batdl.run.fitting import has_network
from batdl.training.context import Context, Hardware
from tests.support import MODELS, SILENT, assert_same_forecasts, quick

each_model = pytest.mark.parametrize("name", MODELS)


@functools.cache
def _created(name, *overrides):
    return batdl.create_model(name, *quick(name), *overrides)


def create(name, *overrides):
    return copy.deepcopy(_created(name, *overrides))


def fit(name, cells, *overrides, accelerator="cpu", precision="32-true"):
    context = Context(seed=3, hardware=Hardware(accelerator=accelerator, precision=precision))
    return create(name, *overrides).fit(cells[:20], cells[20:24], context=context)


@pytest.fixture(scope="module")
def fitted(demo):
    """Each model, fitted once for the tests that only read it."""
    return functools.cache(lambda name, *overrides: fit(name, demo, *overrides))


@pytest.fixture(scope="module")
def store(demo, tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "cells.h5"
    batdl.write_store(demo[:15], path)
    return path


def new_cells(name, cells):
    """A model of any age is shown cells that are still running."""
    return [cell.until(100) for cell in cells] if create(name).any_age else cells


def with_another_future(cell, last_kept):
    """The same early cycles, followed by noise, an earlier end and another known life."""
    rng, channels = np.random.default_rng(0), {}
    for name, channel in cell.channels.items():
        channel = channel.rows(channel.cycle < last_kept + 60)
        values, later = channel.values.copy(), channel.cycle > last_kept
        values[later] *= rng.uniform(0.2, 3, values[later].shape)
        channels[name] = Channel(channel.cycle, values, channel.voltage_V)
    return replace(cell, channels=channels, cycle_life=155.0)


@each_model
@pytest.mark.parametrize("early_cycles", [20, 100])
def test_no_cycle_after_the_early_window_reaches_a_forecast(name, early_cycles, demo, fitted):
    if not create(name).early_life:
        pytest.skip("this model reads whole records by design")
    model = fitted(name, *[f"early_cycles={early_cycles}"] * (early_cycles != 100))
    changed = [with_another_future(cell, early_cycles) for cell in demo[24:]]
    forecasts = model.predict(demo[24:])
    assert_same_forecasts(forecasts, model.predict(changed))
    for forecast in forecasts:
        assert 0 < forecast.life < np.inf
        assert np.all(np.diff(forecast.capacity_Ah[np.argmax(forecast.capacity_Ah) :]) <= 1e-12)
        assert forecast.life_at(0.8) == pytest.approx(forecast.life, abs=1.01)
        if forecast.points is not None:
            assert np.all(np.diff(forecast.points) > 0)


@each_model
def test_the_same_seed_gives_the_same_model_and_saving_keeps_it(name, demo, fitted, tmp_path):
    cells = new_cells(name, demo[24:])
    first = fitted(name).predict(cells)
    torch.manual_seed(123)
    fit(name, demo).save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert_same_forecasts(first, loaded.predict(cells))
    alone = loaded.predict(cells[2:3])[0]  # a forecast does not depend on the cells beside it
    assert alone.life == pytest.approx(first[2].life, rel=1e-4)


@each_model
def test_a_run_and_its_copied_model_agree_through_the_commands(name, demo, store, tmp_path):
    run = tmp_path / "run"
    words = [f"model={name}", *quick(name), "data=file", f"data.path={store}", "trainer=cpu"]
    words += ["logger=none"]
    assert main(["train", *words, f"hydra.run.dir={run}"]) == 0
    if create(name).any_age:
        batdl.write_store(new_cells(name, demo[:15]), store := tmp_path / "running.h5")
    copied = shutil.copytree(run / "model", tmp_path / "elsewhere")
    assert main(["predict", str(copied), str(store), "--out", str(tmp_path / "out")]) == 0
    trained, applied = (
        pd.read_csv(folder / "predictions.csv", index_col="cell_id").predicted_life.sort_index()
        for folder in (run, tmp_path / "out")
    )
    pd.testing.assert_series_equal(trained, applied, rtol=1e-4)


@each_model
def test_networks_assume_no_cpu_and_use_every_parameter(name, demo, monkeypatch):
    if not has_network(create(name)):
        pytest.skip("this model trains no network")
    real_fit, seen = Trainer.fit, []

    def checked_fit(trainer, task, datamodule, **options):
        seen.append(task)
        batch = {key: tensor[:4] for key, tensor in datamodule.train.items()}
        twin = pickle.loads(pickle.dumps(task))  # as DDP sends it to its processes
        twin.losses(batch)["loss"].backward()
        assert [n for n, p in twin.named_parameters() if p.requires_grad and p.grad is None] == []
        elsewhere = copy.deepcopy(task).to("meta")
        loss = elsewhere.losses({key: tensor.to("meta") for key, tensor in batch.items()})["loss"]
        assert loss.device.type == "meta"
        real_fit(trainer, task, datamodule=datamodule, **options)

    monkeypatch.setattr(Trainer, "fit", checked_fit)
    model = fit(name, demo, precision="bf16-mixed")
    assert seen and all(0 < forecast.life < np.inf for forecast in model.predict(demo[24:]))


@each_model
@pytest.mark.filterwarnings("ignore:.*smaller than the logging interval")
def test_a_stock_trainer_fits_tests_predicts_and_reloads_a_neural_model(name, demo, tmp_path):
    model, train, val, test = create(name), demo[:8], demo[8:11], demo[11:14]
    if not isinstance(model, NeuralModel):
        with pytest.raises(batdl.BatdlError, match="no LightningModule"):
            model.to_lightning(train, val, test)
        return
    module, data = model.to_lightning(train, val, test)
    best = ModelCheckpoint(tmp_path / "checkpoints", monitor="val/loss")
    callbacks = [best, EarlyStopping("val/loss"), LearningRateMonitor("epoch")]
    trainer = Trainer(max_epochs=2, logger=CSVLogger(tmp_path), callbacks=callbacks, **SILENT)
    trainer.fit(module, data)
    rows = pd.read_csv(f"{trainer.logger.log_dir}/metrics.csv")
    for column in ("train/loss", "val/loss"):
        assert rows.dropna(subset=column).epoch.tolist() == [0, 1]

    loaded = type(module).load_from_checkpoint(best.best_model_path)
    (validated,) = trainer.validate(loaded, data, verbose=False)
    assert validated["val/loss"] == pytest.approx(float(best.best_model_score))
    assert np.isfinite(trainer.test(loaded, data, verbose=False)[0]["test/loss"])
    assert len(torch.cat(trainer.predict(loaded, data))) == len(test)

    with pytest.raises(batdl.BatdlError, match="not been trained"):
        model.predict(test)
    model.from_lightning(loaded).save(tmp_path / "model")
    forecasts = model.predict(test)
    assert all(0 < forecast.life < np.inf for forecast in forecasts)
    for other in (tmp_path / "model", best.best_model_path):
        assert_same_forecasts(forecasts, batdl.load_model(other).predict(test))


@each_model
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("precision", ["32-true", "16-mixed"])
def test_a_model_trained_on_cuda_loads_on_the_cpu(name, precision, demo, tmp_path):
    model = fit(name, demo, accelerator="gpu", precision=precision)
    model.save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert_same_forecasts(model.predict(demo[24:]), loaded.predict(demo[24:]))
