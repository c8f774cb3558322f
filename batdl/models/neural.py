"""The base of models that train one network, in a run or under a `Trainer` of the user's."""

from __future__ import annotations

import copy
import logging
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from batdl.cell import Cell
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.errors import BatdlError
from batdl.models.base import Model, State
from batdl.models.input_sets import choose_inputs
from batdl.models.life import LifeModel
from batdl.preprocess.labels import Example
from batdl.serial import describe
from batdl.training.checkpoints import MODEL, read_checkpoint, record_of, state_in
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.settings import Training
from batdl.training.task import Task

log = logging.getLogger(__name__)


@dataclass(kw_only=True, eq=False)
class NeuralModel(Model):
    """Splits a fit into what comes before the network, its training, and what comes after.

    The trained network is `self._task`. `_state` and `_restore` must also work for one that
    `_prepare` has only just built: that is how a checkpoint carries the rest of the model.
    """

    training: Training = field(default_factory=Training)

    # What a subclass defines.

    @abstractmethod
    def new_task(self) -> Task:
        """The untrained network, sized for the training cells."""

    @abstractmethod
    def _features(self, cells: list[Cell]) -> Batch:
        """What the task's `forward` reads."""

    @abstractmethod
    def _data(self, train: list[Example], val: list[Example]) -> TensorDataModule:
        """The features with their labels. It learns nothing, for it is also given test cells."""

    # What a subclass may override.

    def _prepare(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        """Learn all that comes before the network, and say what to train."""
        return self._job(self._data(train, val), context)

    def _batch_of(self, cells: list[Cell]) -> Batch:
        """The batch to predict from, if a base class adds to a subclass's `_features`."""
        return self._features(cells)

    def _finish(self) -> None:
        """Learn all that comes after the network."""

    @property
    def vectorizable(self) -> bool:
        """Whether fits on different cells differ only in tensors, and run under `torch.vmap`."""
        return False

    stackable = property(lambda self: self.vectorizable)  # its released name

    # What users call.

    @property
    def module(self) -> Task:
        """The trained LightningModule."""
        _ = self.domain  # refuses an untrained model
        return self._task

    def to_lightning(
        self,
        train: Sequence[Cell],
        val: Sequence[Cell] = (),
        test: Sequence[Cell] = (),
        *,
        seed: int = 0,
    ) -> tuple[Task, TensorDataModule]:
        """An untrained LightningModule and its LightningDataModule, for a stock `Trainer`.

        The scaling is fitted on `train`. The model itself does not change until `from_lightning`.

        Args:
            test: For `Trainer.test`, those that the model could train on; for `Trainer.predict`,
                all that it can forecast, in order.
            seed: Of the first weights and of the order of the batches.
        """
        twin = copy.copy(self)
        choose_inputs(twin, train)
        job = twin.begin(twin._examples(train), twin._examples(val), Context(seed))
        twin._domain = twin._next_domain
        misfits = {cell: twin.check(cell) for cell in test}
        for cell, reasons in misfits.items():
            if reasons:
                log.warning("Left out %s: %s.", cell.cell_id, "; ".join(reasons))
        if cells := [cell for cell in test if not misfits[cell]]:
            job.data.predict = twin._batch_of([twin._aligned(twin.view(cell)) for cell in cells])
        if examples := twin._examples(cells):
            aligned = [Example(twin._aligned(each.cell), each.fade) for each in examples]
            job.data.test = twin._data(aligned, []).train
        return job.new_task(), job.data

    def from_lightning(self, trained: Task | str | Path) -> Self:
        """Take over a module from `to_lightning`, or its checkpoint, to forecast and to save."""
        if isinstance(trained, str | Path):
            checkpoint = read_checkpoint(trained)
            record, weights = checkpoint.get(MODEL), checkpoint.get("state_dict", {})
        else:
            record, weights = getattr(trained, "model_record", None), trained.state_dict()
        if record is None:
            raise BatdlError("from_lightning takes a module from to_lightning, or its checkpoint.")
        if record["settings"] and (other := _differences(record["settings"], self)):
            raise BatdlError(
                f"The module was made by a model with another {' and '.join(other)}. Hand it to "
                "the model that made it, or to one with the same settings."
            )
        self.restore(state_in(record))
        self._task.load_state_dict(weights)
        self._task.carry(record)
        return self.adopt(self._task.eval())

    # What runs call.

    def fit_examples(
        self, train: Sequence[Example], val: Sequence[Example], context: Context
    ) -> Self:
        return self.adopt(self.begin(train, val, context).run())

    def begin(
        self, train: Sequence[Example], val: Sequence[Example], context: Context
    ) -> TrainingJob[Task]:
        """`fit_examples`, up to the network's training. The model is untrained until `adopt`."""
        super().fit_examples(train, val, context)
        job, prepared = vars(self).pop("_pending"), copy.copy(self)
        self._next_domain, self._domain = self.domain, None

        def build() -> Task:
            task: Task = job.build()
            prepared._task = task
            task.carry(record_of(prepared))
            return task

        return replace(job, build=build)

    def adopt(self, task: Task) -> Self:
        """The rest of `fit_examples`, with the trained network."""
        self._task = task
        self._domain = self._domain or self._next_domain
        self._finish()
        return self

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        self._pending = self._prepare(train, val, context)

    def _job(self, data: TensorDataModule, context: Context) -> TrainingJob[Task]:
        return TrainingJob(
            lambda: self.new_task().fit_scales(data.train), data, self.training, context
        )

    def _examples(self, cells: Sequence[Cell]) -> list[Example]:
        reasons = {cell: self.why_not_train(cell) for cell in cells}
        for cell, reason in reasons.items():
            if reason:
                log.warning("Left out %s: %s.", cell.cell_id, reason)
        return [self.example(cell) for cell in cells if not reasons[cell]]


@dataclass(kw_only=True, eq=False)
class NeuralLifeBase(LifeModel, NeuralModel):
    """A `LifeModel` with one network. By default the network gives the batch's `log_life`."""

    def _data(self, train: list[Example], val: list[Example]) -> TensorDataModule:
        def tensors(examples: list[Example]) -> Batch:
            labels = to_tensors({"log_life": np.log([example.life for example in examples])})
            return self._features([example.cell for example in examples]) | labels

        return TensorDataModule(tensors(train), tensors(val) if val else None)

    def _fit_life(self, train: list[Example], val: list[Example], context: Context) -> None:
        NeuralModel._fit(self, train, val, context)

    def _log_life(self, cells: list[Cell]) -> np.ndarray:
        return self._task.infer(self._features(cells))

    def _life_state(self) -> State:
        return {"weights": self._task.state_dict()}

    def _restore_life(self, state: State) -> None:
        self._task = self.new_task().load_arrays(state["weights"])


def _differences(settings: dict[str, Any], model: Model) -> list[str]:
    """The settings that are not the model's, but for how it is trained."""
    own = describe(model)
    if own["_target_"] != settings["_target_"]:
        return ["class"]
    return [key for key in settings if key != "training" and own.get(key) != settings[key]]
