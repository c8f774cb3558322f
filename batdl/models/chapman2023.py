"""Chapman 2023: log life from Severson's summary features, or from the early curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from batdl.cell import Cell
from batdl.datamodules.early import EarlyDataModule, Inputs
from batdl.datamodules.tensors import Batch, batch_length
from batdl.errors import BatdlError
from batdl.estimators.regressors import Fitted, Regressor
from batdl.features.summary import feature_channels, feature_names, summary_features
from batdl.models.base import State
from batdl.models.life import LifeModel
from batdl.models.neural import NeuralLifeBase
from batdl.nets.encoders import ScaledEncoder
from batdl.nets.scaling import Standardize
from batdl.nets.weights import init_like_sklearn, squared_weights
from batdl.plots import Plot
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task


def log_lives(examples: Sequence[Example]) -> np.ndarray:
    return np.log([example.life for example in examples])


@dataclass(kw_only=True, eq=False)
class SummaryModel(LifeModel):
    """A scikit-learn `head` on a set of summary features, such as `variance` or `discharge`."""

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

    def plots(self) -> list[Plot]:
        return self._fitted.plots(self._names, "log life")

    def _life_state(self) -> State:
        return asdict(self._fitted)

    def _restore_life(self, state: State) -> None:
        self._fitted = Fitted(**state)


class LifeTask(Task):
    """An encoder and a linear layer, trained on the squared error of log life.

    `NeuralLifeModel` describes the settings.
    """

    def __init__(
        self, encoder: ScaledEncoder, scaling: str = "standardized", l2_penalty: float = 0.0
    ) -> None:
        super().__init__()
        self.encoder, self.head = encoder, nn.Linear(encoder.width, 1)
        self.scaling, self.l2_penalty = scaling, l2_penalty
        self.life_scale = Standardize()

    def fit_scales(self, train: Batch) -> LifeTask:
        self.encoder.fit_scales(train, centre_images=self.scaling == "standardized")
        if self.scaling != "log10":
            self.life_scale.fit(train["log_life"])
        if self.scaling != "standardized":
            self.life_scale.std.fill_(np.log(10))
        return self

    def forward(self, batch: Batch) -> Tensor:
        """(B,) natural logarithms of life."""
        return self.life_scale.inverse(self.head(self.encoder(batch)).squeeze(1).float())

    def scores(self, batch: Batch) -> dict[str, Tensor]:
        return {"loss": mse_loss(self.life_scale(self(batch)), self.life_scale(batch["log_life"]))}

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        loss = self.scores(batch)["loss"]
        if self.l2_penalty:
            loss = loss + self.l2_penalty * squared_weights(self) / batch_length(batch)
        return {"loss": loss}


_SCALINGS = ("standardized", "log10", "centred_log10")
_INITS: dict[str, Callable[[LifeTask], object]] = {
    "zero_head": lambda task: nn.init.zeros_(task.head.weight),
    "pytorch": lambda task: None,
    "sklearn": init_like_sklearn,
}


@dataclass(kw_only=True, eq=False)
class NeuralLifeModel(NeuralLifeBase):
    """A linear head on any `encoder`, which is built from the shapes of its `inputs`.

    Attributes:
        scaling: The target. `standardized` is the z-score of log life, `log10` is log10 of life,
            and `centred_log10` subtracts its mean. The last two do not centre the input curves.
        init: The initial weights, drawn as `pytorch` or `sklearn` does. `zero_head` is `pytorch`
            with a last layer of zeros, which makes the result depend less on the seed.
        l2_penalty: scikit-learn's `alpha`. Unlike weight decay, it leaves the biases free.
    """

    encoder: Callable[..., nn.Module]
    inputs: Inputs = field(default_factory=Inputs)
    scaling: str = "standardized"
    init: str = "zero_head"
    l2_penalty: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, known in (("scaling", _SCALINGS), ("init", _INITS)):
            if (value := getattr(self, name)) not in known:
                raise BatdlError(f"model.{name} must be one of {', '.join(known)}, not {value!r}.")
        if not isinstance(self.l2_penalty, int | float) or self.l2_penalty < 0:
            raise BatdlError(f"model.l2_penalty must be 0 or more, not {self.l2_penalty!r}.")

    @property
    def needs(self) -> tuple[str, ...]:
        return self.inputs.needs

    def new_task(self) -> LifeTask:
        encoder = ScaledEncoder(self.encoder, self._shapes)
        task = LifeTask(encoder, self.scaling, self.l2_penalty)
        _INITS[self.init](task)
        return task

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
