"""Packed epochs and vectorised repeats leave what plain Lightning epochs leave."""

import copy
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import batdl
from batdl.run import parallel
from batdl.run.config import build_model, compose
from batdl.run.fitting import Fitter
from batdl.training.context import Context
from batdl.training.loggers import log_row
from batdl.training.monitor import Monitor
from batdl.training.vectorized import VectorizedTask, _joined
from batdl.training.vectorized_gru import MappedGRU
from tests.support import small_run

WORDS = [*small_run(), "data.n_cells=10", "model.training.epochs=6", "logger=csv", "workers=1"]
WORDS += ["model.training.validate_every=2", "trainer.checkpoint_every_s=0"]
WATCHED = "+callbacks.any._target_=lightning.Callback"


@pytest.fixture(scope="module")
def vectorized(tmp_path_factory):
    return batdl.train(*WORDS, "repeats=8", out=tmp_path_factory.mktemp("vectorized"))


def logs(run, repeat=0):
    return pd.read_csv(run.folder / f"csv/repeat{repeat}-fold0/version_0/metrics.csv")


def checkpoint(run, repeat=0):
    return torch.load(run.folder / f"checkpoints/repeat{repeat}-fold0/last.ckpt")


def interrupt_after(share):
    def show(_, finished, done):
        if finished + done > share:
            raise KeyboardInterrupt

    return show


@pytest.mark.parametrize("batch_size", ["null", 4])
def test_packed_epochs_cannot_be_told_from_plain_ones(batch_size, tmp_path, monkeypatch):
    words, passes = [*WORDS, f"model.training.batch_size={batch_size}"], []
    monkeypatch.setattr(Monitor, "on_fit_start", lambda self, *_: passes.append(self.passes))
    plain = batdl.train(*words, WATCHED, out=tmp_path / "plain")
    packed = batdl.train(*words, out=tmp_path / "packed")
    assert passes == [1, 2]
    assert logs(packed).dropna(subset="train/loss").epoch.tolist() == list(range(6))
    pd.testing.assert_frame_equal(logs(packed), logs(plain), rtol=1e-5)
    assert packed.metrics == plain.metrics
    for key in ("epoch", "global_step", "lr_schedulers"):
        assert checkpoint(packed)[key] == checkpoint(plain)[key]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(parallel, "_offset", interrupt_after(0.5))
        batdl.train(*words, out=tmp_path / "broken")
    assert checkpoint(batdl.Run(tmp_path / "broken"))["epoch"] == 2
    assert batdl.train(f"resume={tmp_path / 'broken'}").metrics == plain.metrics


def test_tensorboard_reads_a_packed_row_as_it_reads_lightnings_own(tmp_path):
    def read(name, log):
        logger = TensorBoardLogger(tmp_path, name, "")
        for step in (0, 7):
            log(logger, {"train/loss": 0.25 * step, "epoch": step}, step)
        logger.finalize("success")
        events = EventAccumulator(logger.log_dir).Reload()
        tags = events.Tags()["scalars"]
        return {tag: [(each.step, each.value) for each in events.Scalars(tag)] for tag in tags}

    expected = {"train/loss": [(0, 0), (7, 1.75)], "epoch": [(0, 0), (7, 7)]}
    assert read("ours", log_row) == read("stock", TensorBoardLogger.log_metrics) == expected


def test_a_vectorized_repeat_is_that_repeat_alone_up_to_rounding(vectorized, tmp_path):
    alone = batdl.train(*WORDS, "seed=6", WATCHED, out=tmp_path)
    fits = [f"repeat{repeat}-fold0" for repeat in range(8)]
    assert (vectorized.facts["stacks"], alone.facts["stacks"]) == ([fits[:4], fits[4:]], [])
    lives = vectorized.predictions.query("repeat == 6").predicted_life
    np.testing.assert_allclose(lives, alone.predictions.predicted_life, rtol=1e-4)
    pd.testing.assert_frame_equal(logs(vectorized, 6), logs(alone), rtol=1e-3)
    ours, theirs = checkpoint(vectorized, 6), checkpoint(alone)
    assert all(ours[key] == theirs[key] for key in ("epoch", "global_step", "hyper_parameters"))
    states = (each["optimizer_states"][0]["state"] for each in (ours, theirs))
    torch.testing.assert_close(*states, rtol=1e-2, atol=1e-5)
    model = batdl.load_model(vectorized.folder / "checkpoints/repeat6-fold0/last.ckpt")
    torch.testing.assert_close(model.module.state_dict(), ours["state_dict"])


def test_a_vectorized_group_resumes_to_the_bit_with_other_workers(
    vectorized, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(parallel, "_offset", interrupt_after(1.5))
        batdl.train(*WORDS, "repeats=8", out=tmp_path)
    saved = torch.load(tmp_path / "checkpoints/repeat4-fold0/stack-of-4.ckpt")
    assert list(saved["callbacks"]) == ["_StackMonitor"]  # as every release has written them
    assert all(name.startswith("stack.task.") for name in saved["state_dict"])
    shutil.rmtree(tmp_path / "fits/repeat3-fold0")  # as if it had stopped while saving these
    assert batdl.train(f"resume={tmp_path}", "workers=2").metrics == vectorized.metrics


@pytest.mark.parametrize(
    "word",
    [
        WATCHED,
        "trainer.stack=false",
        "scheduler=step",
        "trainer.gradient_clip_val=1",
        "model.training.patience=2",
        "model.net.dropout=0.1",
        "+logger._target_=lightning.pytorch.loggers.logger.DummyLogger",
    ],
)
def test_repeats_are_not_vectorized_where_that_could_be_seen(word, tmp_path):
    setup = compose([*WORDS, word])
    fitter = Fitter(setup, build_model(setup.config), tmp_path)
    assert len(fitter._groups(range(10))) == 10


@pytest.mark.parametrize("name", ["tm_seq2seq", "seq2seq"])
def test_a_vectorized_group_takes_a_step_with_no_tensor_left_on_the_cpu(name, demo):
    """The `meta` device stands in for CUDA, which vectorises from two fits on."""
    model = batdl.create_model(name, "early_cycles=20")
    examples = [model.example(cell) for cell in demo[:4]]
    jobs = [copy.deepcopy(model).begin(examples, [], Context(seed)) for seed in (0, 1)]
    task = VectorizedTask([job.new_task() for job in jobs]).to("meta")
    batch = {k: v.to("meta") for k, v in _joined([job.data.train for job in jobs]).items()}
    with OnlyOnMeta():
        losses = task.losses(batch)
        losses["loss"].backward()
        assert task.scores(batch)["each"]["life_mape"].shape == losses["each"]["loss"].shape == (2,)
    assert all(each.grad.is_meta and len(each.grad) == 2 for each in task.parameters())


def test_the_released_names_are_the_vectorized_classes():
    from batdl.training import stack, stacked_gru

    assert (stack.StackedTask, stacked_gru.MappedGRU) == (VectorizedTask, MappedGRU)


class OnlyOnMeta(TorchDispatchMode):
    """Some of `meta`'s operations let a CPU tensor pass, which CUDA's would refuse."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        assert all(each.is_meta or not each.ndim for each in tensors), operation
        return operation(*args, **(kwargs or {}))


@pytest.mark.parametrize("started", [False, True])
def test_the_vectorized_gru_has_the_values_and_gradients_of_pytorchs(started):
    torch.manual_seed(0)
    grus = [nn.GRU(3, 4, batch_first=True).double() for _ in range(2)]
    inputs = [torch.randn(2, 5, 6, 3), *[torch.randn(2, 1, 5, 4)] * started]
    inputs = [each.double().requires_grad_() for each in inputs]
    weights, _ = torch.func.stack_module_state(grus)
    ours = torch.vmap(lambda w, *x: torch.func.functional_call(MappedGRU(grus[0]), w, x))(
        weights, *inputs
    )
    each = [gru(*(x[index] for x in inputs)) for index, gru in enumerate(grus)]
    theirs = tuple(map(torch.stack, zip(*each, strict=True)))
    torch.testing.assert_close(ours, theirs)

    def gradients(outputs, parameters):
        loss = outputs[0].sin().sum() + outputs[1].square().sum()
        return torch.autograd.grad(loss, [*inputs, *parameters], retain_graph=True)

    expected = gradients(theirs, grus[1].parameters())
    found = gradients(ours, weights.values())
    torch.testing.assert_close(found[: len(inputs)], expected[: len(inputs)])
    torch.testing.assert_close([g[1] for g in found[len(inputs) :]], list(expected[len(inputs) :]))
