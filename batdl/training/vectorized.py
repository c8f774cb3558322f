"""Training several small networks at once, vectorised with `torch.vmap`.

They share the cost of launching each operation. Stored runs call such a group a `stack`: so do the
key `trainer.stack`, and the names of its files and of the entries in its checkpoint.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from torch import Tensor, nn
from torch.func import functional_call, vmap

from batdl.atomic import write_text
from batdl.datamodules.tensors import Batch, TensorDataModule, batch_length
from batdl.training.checkpoints import CheckpointIO, read_checkpoint
from batdl.training.devices import confined, device_name
from batdl.training.fit import TrainingJob, run_trainer
from batdl.training.loggers import loggers_of
from batdl.training.monitor import History, Monitor
from batdl.training.settings import Training
from batdl.training.task import Task
from batdl.training.trainer import new_trainer, quiet
from batdl.training.vectorized_gru import MappedGRU

_ELEMENTWISE = (torch.optim.Adam, torch.optim.AdamW, torch.optim.SGD)


def keeps_networks_apart(plan: Training) -> bool:
    """Whether each vectorised network would take the steps that it takes alone."""
    shared = (plan.batch_size, plan.patience, plan.gradient_clip, plan.scheduler)
    optimizer = getattr(plan.optimizer, "func", plan.optimizer)
    return optimizer in _ELEMENTWISE and not any(shared) and plan.scheduler_interval != "step"


def train_together(jobs: Sequence[TrainingJob[Task]]) -> list[Task]:
    """What each job's `run` gives, up to rounding. Those of equal shapes are trained at once.

    The jobs differ only in seeds, tensors and folders, and their plan `keeps_networks_apart`.
    """
    alike = defaultdict(list)
    for index, job in enumerate(jobs):
        sets = (job.data.train, job.data.val or {})
        alike[tuple(tensor.shape for each in sets for tensor in each.values())].append(index)
    trained: dict[int, Task] = {}
    for indices in alike.values():
        group = [jobs[index] for index in indices]
        begun = all(job.checkpoint and job.checkpoint.is_file() for job in group)
        alone = begun or len(group) == 1
        tasks = [job.run() for job in group] if alone else _train_vectorized(group)
        trained.update(zip(indices, tasks, strict=True))
    return [trained[index] for index in range(len(jobs))]


class _Method(nn.Module):
    """`functional_call` reaches only a `forward`."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task = task

    def forward(self, name: str, batch: Batch) -> Any:
        return getattr(self.task, name)(batch)


class VectorizedTask(Task):
    """Tasks of one shape, whose tensors gain a first dimension. Its batches gain a second.

    Its loss is the sum of theirs, so each has the gradient that it would have alone.
    """

    def __init__(self, tasks: Sequence[Task]) -> None:
        super().__init__()
        joined, states = copy.deepcopy(tasks[0]), [task.state_dict() for task in tasks]
        for name, tensor in joined.state_dict(keep_vars=True).items():
            tensor.data = torch.stack([state[name] for state in states])
        for name, module in list(joined.named_modules()):
            if isinstance(module, nn.GRU):
                joined.set_submodule(name, MappedGRU(module))
        self.stack, self.plan = _Method(joined), joined.plan

    def losses(self, batch: Batch) -> dict[str, Any]:
        return self._each("losses", batch)

    def scores(self, batch: Batch) -> dict[str, Any]:
        return self._each("scores", batch)

    def weights(self, index: int) -> dict[str, Tensor]:
        """Views of one task's tensors."""
        return {name: tensor[index] for name, tensor in self.stack.task.state_dict().items()}

    def _each(self, method: str, batch: Batch) -> dict[str, Any]:
        def one(tensors: dict[str, Tensor], samples: Batch) -> Any:
            return functional_call(self.stack, tensors, (method, samples), tie_weights=False)

        each = vmap(one, in_dims=(0, 1))(self.stack.state_dict(keep_vars=True), batch)
        return {"loss": each["loss"].sum(), "each": each}


class _VectorizedMonitor(Monitor):
    """Keeps each network's own best weights, and gives each its own loggers."""

    state_key = "_StackMonitor"
    loggers: Sequence[Sequence[Logger]]

    def _step(self, outputs: Mapping[str, Any], batch: Batch) -> tuple[Mapping[str, Tensor], int]:
        return {name: each.detach() for name, each in outputs["each"].items()}, batch_length(batch)

    def _weights(self, task: LightningModule, index: int) -> Mapping[str, Tensor]:
        assert isinstance(task, VectorizedTask)
        return task.weights(index)

    def _loggers(self, trainer: Trainer, index: int) -> Sequence[Logger]:
        return self.loggers[index]


def _train_vectorized(jobs: Sequence[TrainingJob[Task]]) -> list[Task]:
    jobs = [job.settled() for job in jobs]
    plan, context = jobs[0].plan, jobs[0].context
    checkpoint = context.checkpoints and context.checkpoints / f"stack-of-{len(jobs)}.ckpt"
    resume = checkpoint if checkpoint and checkpoint.is_file() else None
    passes = 1 if resume else plan.passes
    with confined(context.hardware), quiet(), ExitStack() as opened:
        tasks = [job.new_task() for job in jobs]
        joined = VectorizedTask(tasks)
        train, val = ([getattr(job.data, part) for job in jobs] for part in ("train", "val"))
        data = TensorDataModule(_joined(train), val[0] and _joined(val))
        every_s = context.hardware.checkpoint_every_s
        monitor = _VectorizedMonitor(
            plan, context.seed, checkpoint, every_s, context.progress, passes
        )
        monitor.histories = [History() for _ in jobs]
        monitor.loggers = [opened.enter_context(loggers_of(job.context)) for job in jobs]
        for task, loggers in zip(tasks, monitor.loggers, strict=True):
            for logger in loggers:
                logger.log_hyperparams(dict(task.hparams))
                opened.callback(logger.finalize, "success")
        trainer = new_trainer(context, monitor, validate=bool(data.val))
        run_trainer(trainer, joined, data, passes, resume)
    for index, task in enumerate(tasks):
        task.load_state_dict(joined.weights(index))
        jobs[index].context.trained_on.add(device_name(context.hardware))
    if checkpoint:
        _share_out(checkpoint, jobs, tasks)
    return [task.eval() for task in tasks]


def _joined(batches: Sequence[Batch]) -> Batch:
    return {name: torch.stack([b[name] for b in batches]).transpose(0, 1) for name in batches[0]}


def _share_out(path: Path, jobs: Sequence[TrainingJob[Task]], tasks: Sequence[Task]) -> None:
    """Replace the finished group's checkpoint by those that its fits would have left alone."""
    whole = read_checkpoint(path)
    (optimizer,), (watched,) = whole["optimizer_states"], whole["callbacks"].values()
    others = watched.pop("others")
    for index, (job, task) in enumerate(zip(jobs, tasks, strict=True)):
        own_state = {
            number: {k: v[index].clone() if getattr(v, "ndim", 0) else v for k, v in state.items()}
            for number, state in optimizer["state"].items()
        }
        own = whole | {
            "state_dict": task.state_dict(),
            "optimizer_states": [optimizer | {"state": own_state}],
            "callbacks": {Monitor.__qualname__: watched | [{}, *others][index]},
            "hyper_parameters": dict(task.hparams),
        }
        task.on_save_checkpoint(own)
        assert job.checkpoint is not None
        write_text(job.checkpoint.with_name("stack.txt"), " ".join(j.context.name for j in jobs))
        CheckpointIO().save_checkpoint(own, job.checkpoint)
    path.unlink()
