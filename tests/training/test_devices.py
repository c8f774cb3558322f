"""A GPU workstation, as far as mocks on a CPU can stand in for one."""

import warnings

import numpy as np
import pytest
import torch

import batdl
from batdl import BatdlError
from batdl.run import parallel
from batdl.training import devices
from batdl.training.context import Context, Hardware
from batdl.training.devices import device_name, settle
from batdl.training.trainer import require
from tests.support import quick, small_run

pytestmark = pytest.mark.skipif(torch.backends.mps.is_available(), reason="mocks CUDA")
OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 12020). Please update."


@pytest.fixture(params=["seems available", "only counted"])
def old_driver(request, monkeypatch):
    """One GPU that cannot start. Gives the list of attempts to start it."""
    attempts = []

    def is_available():
        warnings.warn(OLD_DRIVER, stacklevel=1)
        return request.param == "seems available"

    def start():
        attempts.append(1)
        raise RuntimeError(OLD_DRIVER)

    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "_lazy_init", start)
    return attempts


@pytest.fixture
def two_gpus(monkeypatch):
    monkeypatch.setattr(devices, "_probe_cuda", lambda index: (True, ""))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda index: f"GPU{index}")
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda index: (10 * 2**30, 2**34))


def fit(cells, *overrides, name="tm_seq2seq", **hardware):
    model = batdl.create_model(name, *quick(name), *overrides)
    return model.fit(cells[:8], cells[8:10], context=Context(hardware=Hardware(**hardware)))


def test_a_fit_on_the_cpu_never_starts_cuda(old_driver, demo):
    fit(demo, accelerator="cpu")
    assert not old_driver and torch.cuda.device_count() == 1


def test_an_old_driver_falls_back_to_the_cpu_or_stops_with_the_remedy(
    old_driver, tmp_path, monkeypatch
):
    said = []
    monkeypatch.setattr(devices.log, "warning", lambda text, *parts: said.append(text % parts))
    run = batdl.train(*small_run(), "data.n_cells=10", "trainer=default", out=tmp_path)
    assert run.facts["device"] == "CPU"
    assert len(said) == 1 and "too old (found version 12020)" in said[0]
    with pytest.raises(BatdlError, match=r"too old.*TORCH_BUILD=.*trainer=cpu"):
        settle(Hardware("gpu"))


@pytest.mark.parametrize(
    ("asked", "count", "strategy", "name"),
    [
        ({}, 1, "auto", "GPU0 (CUDA)"),
        ({"devices": [1]}, [1], "auto", "GPU1 (CUDA)"),
        ({"devices": 2}, 2, "ddp_spawn", "2 × GPU0 (CUDA)"),
        ({"devices": "auto"}, 2, "ddp_spawn", "2 × GPU0 (CUDA)"),
        ({"devices": 2, "strategy": "ddp_fork"}, 2, "ddp_spawn", "2 × GPU0 (CUDA)"),
        ({"accelerator": "cpu", "devices": "auto"}, 1, "auto", "CPU"),
        ({"accelerator": "cpu", "strategy": "ddp"}, 1, "ddp_spawn", "CPU"),
        (
            {"accelerator": "cpu", "devices": 2, "strategy": "ddp_find_unused_parameters_true"},
            *(2, "ddp_spawn_find_unused_parameters_true", "2 × CPU"),
        ),
    ],
)
def test_several_devices_are_always_spawned(asked, count, strategy, name, two_gpus):
    settled = settle(Hardware(**asked))
    assert (settled.devices, settled.strategy, device_name(settled)) == (count, strategy, name)
    assert settle(settled) == settled


def test_a_strategy_that_would_start_the_command_again_is_refused():
    strategy = {"_target_": "lightning.pytorch.strategies.DDPStrategy"}
    with pytest.raises(BatdlError, match="start_method=spawn"):
        require(Hardware("cpu", devices=2, options={"strategy": strategy}))


@pytest.mark.parametrize(
    ("accelerator", "started", "expected"),
    [("cpu", False, (8, "fork")), ("cpu", True, (8, "spawn")), ("cuda", True, (3, "spawn"))],
)
def test_workers_share_a_gpu_and_are_not_forked_once_cuda_has_started(
    accelerator, started, expected, two_gpus, monkeypatch
):
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: started)
    monkeypatch.setattr(parallel, "_cores", lambda: 16)
    monkeypatch.setattr(parallel, "_in_processes", lambda jobs, count, method, _: (count, method))
    if not started and not parallel._may_fork():
        pytest.skip("this process cannot fork")
    assert parallel.run_all([print] * 10, "auto", Hardware(accelerator), "") == expected


@pytest.mark.parametrize("precision", ["bf16-mixed", "bf16-true", "64-true"])
def test_any_precision_trains_with_clipping_and_a_fused_optimiser(precision, demo, tmp_path):
    model = fit(demo, "+model.training.gradient_clip=0.5", accelerator="cpu", precision=precision)
    model.save(tmp_path / "model")
    assert 0 < batdl.load_model(tmp_path / "model").predict(demo[10:11])[0].life < np.inf


def test_a_fit_leaves_the_deterministic_flag_as_it_found_it(demo):
    fit(demo, name="mlp", accelerator="cpu", options={"deterministic": True})
    assert not torch.are_deterministic_algorithms_enabled()
