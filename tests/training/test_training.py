from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping
from torch.optim import lr_scheduler

from batdl import BatdlError
from batdl.datamodules.tensors import TensorDataModule
from batdl.training.context import Context, Hardware
from batdl.training.fit import train_task
from batdl.training.task import Task, Training

X = torch.randn(23, 3, generator=torch.Generator().manual_seed(0))
Y = X @ torch.tensor([1.0, -2.0, 0.5]) + 0.3 * X[:, 0] ** 2
CPU = Hardware(accelerator="cpu", checkpoint_every_s=0)


class Regression(Task):
    def __init__(self, dropout=0.0):
        super().__init__()
        self.net = torch.nn.Sequential(torch.nn.Dropout(dropout), torch.nn.Linear(3, 1, bias=False))
        self.steps = 0

    def losses(self, batch):
        self.steps += self.training
        return {"loss": ((self.net(batch["x"])[:, 0] - batch["y"]) ** 2).mean()}

    @property
    def weights(self):
        return self.net[1].weight.detach()[0]


def sgd(lr):
    return partial(torch.optim.SGD, lr=lr)


def test_training_reaches_the_least_squares_solution():
    data, plan = TensorDataModule({"x": X, "y": Y}), Training(epochs=80, optimizer=sgd(0.2))
    task = train_task(Regression, data, plan, Context(hardware=CPU))
    np.testing.assert_allclose(task.weights, np.linalg.lstsq(X, Y)[0], atol=1e-4)


def test_the_best_validated_weights_are_kept_and_patience_stops_the_fit():
    def fit(val, **settings):
        data = TensorDataModule({"x": X, "y": Y}, val)
        return train_task(Regression, data, Training(optimizer=sgd(0.05), **settings), Context())

    stopped = fit({"x": X, "y": -Y}, epochs=50, patience=4)  # every step makes validation worse
    assert stopped.steps == 5
    torch.testing.assert_close(stopped.weights, fit(None, epochs=1).weights)


def test_a_diverged_loss_is_an_error():
    plan = Training(epochs=30, optimizer=sgd(50.0))
    with pytest.raises(BatdlError, match="diverged"):
        train_task(Regression, TensorDataModule({"x": X, "y": Y}), plan, Context())


def interrupt(share):
    if share >= 0.5:
        raise KeyboardInterrupt


STEP = partial(lr_scheduler.StepLR, step_size=3, gamma=0.5)
SCHEDULES = {
    "cosine": {"cosine_decay": True},
    "plateau": {"scheduler": partial(lr_scheduler.ReduceLROnPlateau, patience=0, threshold=0.5)},
    "one_cycle": {
        "scheduler": partial(lr_scheduler.OneCycleLR, max_lr=0.1),
        "scheduler_interval": "step",
    },
    "sequential": {
        "scheduler": partial(lr_scheduler.SequentialLR, schedulers=[STEP, STEP], milestones=[12])
    },
}


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("batch_size", "validated"), [(None, True), (5, True), (5, False)])
def test_a_fit_resumed_from_its_checkpoint_equals_an_unbroken_one(
    tmp_path, batch_size, validated, schedule
):
    plan = Training(epochs=20, batch_size=batch_size, validate_every=2, **SCHEDULES[schedule])

    def fit(**context):
        data = TensorDataModule({"x": X, "y": Y}, {"x": X, "y": Y} if validated else None)
        return train_task(partial(Regression, 0.3), data, plan, Context(hardware=CPU, **context))

    with pytest.raises(KeyboardInterrupt):
        fit(checkpoints=tmp_path, progress=interrupt)
    resumed, unbroken = fit(checkpoints=tmp_path), fit()
    assert resumed.steps == unbroken.steps * 12 // 20
    assert torch.equal(resumed.weights, unbroken.weights)
    again = fit(checkpoints=tmp_path)
    assert again.steps == 0 and torch.equal(again.weights, unbroken.weights)


def test_a_resumed_fit_keeps_the_patience_of_a_stock_callback(tmp_path):
    def fit(**context):
        data = TensorDataModule({"x": X, "y": Y}, {"x": X, "y": -Y})
        context |= {"callbacks": lambda name: [EarlyStopping("val/loss", patience=12)]}
        return train_task(Regression, data, Training(epochs=20), Context(hardware=CPU, **context))

    with pytest.raises(KeyboardInterrupt):
        fit(checkpoints=tmp_path, progress=interrupt)
    assert fit(checkpoints=tmp_path).steps == 13 - 9
    assert fit(checkpoints=tmp_path).steps == 0


@pytest.mark.parametrize(
    ("settings", "options", "rates"),
    [
        ({"scheduler": STEP}, {}, [1, 1, 1, 0.5, 0.5, 0.5]),
        ({"cosine_decay": True}, {"max_epochs": 3}, [1, 0.75, 0.25]),
        ({"cosine_decay": True}, {"max_steps": 15}, [1, 0.75, 0.25]),
        (
            {"scheduler": STEP},
            {"max_epochs": 4, "accumulate_grad_batches": 2},
            [1, 1, 1, 0.5],
        ),
    ],
)
def test_an_epoch_is_one_pass_to_a_scheduler_and_to_a_tasks_hooks(settings, options, rates):
    seen = []

    class Watching(Regression):
        def on_train_epoch_start(self):
            seen.append((self.current_epoch, self.steps, self.optimizers().param_groups[0]["lr"]))

    plan = Training(epochs=6, batch_size=5, validate_every=3, optimizer=sgd(0.01), **settings)
    context = Context(hardware=Hardware("cpu", options=options))
    train_task(Watching, TensorDataModule({"x": X, "y": Y}), plan, context)
    expected = [(epoch, 5 * epoch, 0.01 * rate) for epoch, rate in enumerate(rates)]
    np.testing.assert_allclose(seen, expected)
