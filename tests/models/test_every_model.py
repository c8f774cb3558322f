"""What every model must do. A new file in conf/model/ is tested here with no further work."""

import copy
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer

import batdl
from batdl.cell import Channel
from batdl.cli.main import main
from batdl.training.context import Context, Hardware
from tests.support import MODELS, assert_same_forecasts, quick

each_model = pytest.mark.parametrize("name", MODELS)


def fit(name, cells, *overrides, accelerator="cpu", precision="32-true"):
    context = Context(seed=3, hardware=Hardware(accelerator=accelerator, precision=precision))
    model = batdl.create_model(name, *quick(name), *overrides)
    return model.fit(cells[:20], cells[20:24], context=context)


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
def test_no_cycle_after_the_early_window_reaches_a_forecast(name, early_cycles, demo):
    if not batdl.create_model(name).early_life:
        pytest.skip("this model reads whole records by design")
    model = fit(name, demo, f"early_cycles={early_cycles}")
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
def test_the_same_seed_gives_the_same_model_and_saving_keeps_it(name, demo, tmp_path):
    first = fit(name, demo)
    torch.manual_seed(123)
    fit(name, demo).save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert_same_forecasts(first.predict(demo[24:]), loaded.predict(demo[24:]))
    alone = loaded.predict(demo[26:27])[0]  # a forecast does not depend on the cells beside it
    assert alone.life == pytest.approx(first.predict(demo[24:])[2].life, rel=1e-4)


@each_model
def test_a_run_and_its_copied_model_agree_through_the_commands(name, demo, tmp_path):
    store, run = tmp_path / "cells.h5", tmp_path / "run"
    batdl.write_store(demo, store)
    words = [f"model={name}", *quick(name), "data=file", f"data.path={store}", "trainer=cpu"]
    assert main(["train", *words, f"hydra.run.dir={run}"]) == 0
    copied = shutil.copytree(run / "model", tmp_path / "elsewhere")
    assert main(["predict", str(copied), str(store), "--out", str(tmp_path / "out")]) == 0
    trained, applied = (
        pd.read_csv(folder / "predictions.csv", index_col="cell_id").predicted_life.sort_index()
        for folder in (run, tmp_path / "out")
    )
    pd.testing.assert_series_equal(trained, applied, rtol=1e-4)


@each_model
def test_networks_assume_no_cpu_and_use_every_parameter(name, demo, monkeypatch):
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
    assert all(0 < forecast.life < np.inf for forecast in model.predict(demo[24:]))
    if not seen:
        pytest.skip("this model trains no network")


@each_model
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("precision", ["32-true", "16-mixed"])
def test_a_model_trained_on_cuda_loads_on_the_cpu(name, precision, demo, tmp_path):
    model = fit(name, demo, accelerator="gpu", precision=precision)
    model.save(tmp_path / "model")
    loaded = batdl.load_model(tmp_path / "model")
    assert_same_forecasts(model.predict(demo[24:]), loaded.predict(demo[24:]))
