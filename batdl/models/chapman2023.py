"""Chapman 2023: log life from Severson's summary features, or from the early curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from batdl.cell import Cell
from batdl.datamodules.early import EarlyDataModule, Inputs
from batdl.datamodules.tensors import Batch
from batdl.features.summary import feature_channels, feature_names, summary_features
from batdl.models.base import State
from batdl.models.life import LifeModel
from batdl.models.neural import NeuralLifeBase
from batdl.models.regressors import Fitted, Regressor
from batdl.nets.encoders import ScaledEncoder
from batdl.nets.scaling import Standardize
from batdl.plots import Exhibit
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task


def log_lives(examples: Sequence[Example]) -> np.ndarray:
    return np.log([example.life for example in examples])


@dataclass(kw_only=True, eq=False)
class SummaryModel(LifeModel):
    """A scikit-learn `head` on the `variance`, `discharge` or `full` features."""

    head: Regressor
    features: str = "discharge"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._names = feature_names(self.features)

    @property
    def needs(self) -> tuple[str, ...]:
        return feature_channels(self._names)

    def _fit_life(self, train: list[Example], val: list[Example], context: Context) -> None:
        x = summary_features([example.cell for example in train], self._names, self.early_cycles)
        self._fitted = self.head.fit(x, log_lives(train), context.seed)

    def _log_life(self, cells: list[Cell]) -> np.ndarray:
        return self._fitted.predict(summary_features(cells, self._names, self.early_cycles))

    def exhibits(self) -> list[Exhibit]:
        return self._fitted.exhibits(self._names, "log life")

    def _life_state(self) -> State:
        return asdict(self._fitted)

    def _restore_life(self, state: State) -> None:
        self._fitted = Fitted(**state)


class LifeTask(Task):
    """An encoder and a linear layer, trained on the squared error of standardised log life."""

    def __init__(self, encoder: ScaledEncoder) -> None:
        super().__init__()
        self.encoder, self.head = encoder, nn.Linear(encoder.width, 1)
        nn.init.zeros_(self.head.weight)  # so that little of the random start outlasts training
        self.life_scale = Standardize()

    def fit_scales(self, train: Batch) -> LifeTask:
        self.encoder.fit_scales(train)
        self.life_scale.fit(train["log_life"])
        return self

    def forward(self, batch: Batch) -> Tensor:
        """(B,) natural logarithms of life."""
        return self.life_scale.inverse(self.head(self.encoder(batch)).squeeze(1).float())

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return {"loss": mse_loss(self.life_scale(self(batch)), self.life_scale(batch["log_life"]))}


@dataclass(kw_only=True, eq=False)
class NeuralLifeModel(NeuralLifeBase):
    """A linear head on any `encoder`, which is built from the shapes of its `inputs`."""

    encoder: Callable[..., nn.Module]
    inputs: Inputs = field(default_factory=Inputs)

    @property
    def needs(self) -> tuple[str, ...]:
        return self.inputs.needs

    def new_task(self) -> LifeTask:
        return LifeTask(ScaledEncoder(self.encoder, self._shapes))

    def _features(self, cells: list[Cell]) -> Batch:
        return self.inputs.of(cells, self.early_cycles)

    def _data(self, train: list[Example], val: list[Example]) -> EarlyDataModule:
        return EarlyDataModule(
            train, val, self.inputs, self.early_cycles, lambda some: {"log_life": log_lives(some)}
        )

    def _prepare(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        data = self._data(train, val)
        self._shapes = data.shapes
        return self._job(data, context)

    def _log_life(self, cells: list[Cell]) -> np.ndarray:
        return self._task.infer(self._features(cells))

    def _life_state(self) -> State:
        return {"shapes": self._shapes, "weights": self._task.state_dict()}

    def _restore_life(self, state: State) -> None:
        self._shapes = state["shapes"]
        self._task = self.new_task().load_arrays(state["weights"])
