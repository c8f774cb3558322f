"""Yao 2022: GRU autoencoders compress the feature series, and a regressor reads their codes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
import torch
from torch import Tensor

from batdl.cell import CAPACITY, Cell
from batdl.datamodules.campaign import CampaignDataModule
from batdl.datamodules.series import SeriesDataModule, series_inputs
from batdl.datamodules.tensors import Batch, TensorDataModule, to_tensors
from batdl.errors import BatdlError
from batdl.estimators.regressors import ElasticNet, Fitted, Regressor, cv_folds
from batdl.features.age_grid import AgeGrid
from batdl.features.selection import forward_selection, pearson
from batdl.features.series import SERIES, series_cycles
from batdl.models.base import State
from batdl.models.input_sets import PaperModel
from batdl.models.neural import NeuralLifeBase
from batdl.nets.autoencoder import GRUAutoencoders
from batdl.nets.scaling import Standardize
from batdl.plots import Bars, Heatmap, Lines, Plot, Table
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task

_MAX_CODES_ON_GRID = 12  # a limit: as many codes as the paper keeps
_MAX_FURTHER_CHANNELS = 3  # a limit: the paper has three series besides those of Q(V)


class AutoencoderTask(Task):
    """The autoencoders, on series that are standardised cycle by cycle."""

    def __init__(self, net: GRUAutoencoders, cycles: int, channels: Sequence[str]) -> None:
        super().__init__()
        self.net, self.channels = net, list(channels)
        self.scale = Standardize(cycles, len(channels))

    def fit_scales(self, train: Batch) -> AutoencoderTask:
        self.scale.fit(train["series"])
        return self

    def forward(self, batch: Batch) -> Tensor:
        """(B, channels × codes), and then the batch's `constants` if it has any."""
        codes = self.net.encode(self.scale(batch["series"])).flatten(1).float()
        return torch.cat([codes, batch["constants"]], dim=1) if "constants" in batch else codes

    def reconstruct(self, series: Tensor) -> Tensor:
        return self.scale.inverse(self.net(self.scale(series)))

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """The loss is the channels' sum, so each autoencoder has the gradient it would alone."""
        scaled = self.scale(batch["series"])
        errors = (self.net(scaled).float() - scaled).square().mean(dim=(0, 1))
        return {"loss": errors.sum(), **dict(zip(self.channels, errors.detach(), strict=True))}


@dataclass(frozen=True, eq=False)
class Analysis:
    """The results of code selection on the training cells, which the report shows.

    Attributes:
        order, errors: The codes as forward selection added them, and the error after each.
        correlations: Between the codes and, in the last row and column, the life.
        unexplained: (channels,) the share of each channel's variance that its codes lose.
        cell_ids, series, reconstructions: For the shortest-lived and the longest-lived cell.
    """

    order: np.ndarray
    errors: np.ndarray
    correlations: np.ndarray
    unexplained: np.ndarray
    cell_ids: Sequence[str]
    series: np.ndarray
    reconstructions: np.ndarray


@dataclass(kw_only=True, eq=False)
class AutoencoderModel(PaperModel, NeuralLifeBase):
    """Both stages, fitted and saved as one.

    On an `AgeGrid`, each of its series has an autoencoder, and its constants join the codes.

    Attributes:
        channels: The paper's series to read, from `batdl.features.series.SERIES`.
        net: Builds the autoencoders from `channels` and `cycles`.
        select: Whether the head reads only the codes that forward selection keeps.
        head: Predicts log life.
    """

    channels: Sequence[str]
    net: Callable[..., GRUAutoencoders] = GRUAutoencoders
    select: bool = True
    head: Regressor = field(default_factory=lambda: ElasticNet(folds=10, repeats=3))

    def __post_init__(self) -> None:
        super().__post_init__()
        listed = self.channels if isinstance(self.channels, list | tuple) else ()
        if not listed or len(set(listed) & set(SERIES)) < len(listed):
            raise BatdlError(
                f"model.channels must list, once each, some of [{','.join(SERIES)}], "
                f"not {self.channels}."
            )

    @property
    def paper_needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((CAPACITY, *(SERIES[name].source for name in self.channels))))

    def new_task(self) -> AutoencoderTask:
        cycles, count = len(self._ages), len(self._series)
        # A lab's own names may hold characters that a logger refuses in a metric's name.
        names = [f"series_{n + 1}" for n in range(count)] if self._grid else self.channels
        return AutoencoderTask(self.net(channels=count, cycles=cycles), cycles, names)

    @property
    def _series(self) -> Sequence[str]:
        return self._grid.series.names if self._grid else self.channels

    @property
    def _ages(self) -> np.ndarray:
        return self._grid.ages if self._grid else series_cycles(self.early_cycles)

    def _new_grid(self, train: list[Example]) -> AgeGrid:
        """The grid with few further channels: among many, forward selection would pick noise."""
        cells, log_life = [each.cell for each in train], np.log([each.life for each in train])
        return super()._new_grid(train).with_best_channels(cells, log_life, _MAX_FURTHER_CHANNELS)

    def _features(self, cells: list[Cell]) -> Batch:
        if self._grid:
            return to_tensors(self._grid.measure(cells))
        return series_inputs(cells, self.channels, self.early_cycles)

    def _data(self, train: list[Example], val: list[Example]) -> TensorDataModule:
        if self._grid:
            return CampaignDataModule(train, val, self._features)
        cells, val_cells = ([example.cell for example in some] for some in (train, val))
        return SeriesDataModule(cells, val_cells, self.channels, self.early_cycles)

    def _prepare(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        job = super()._prepare(train, val, context)
        self._for_head: State | None = {
            **{name: tensor.numpy() for name, tensor in job.data.train.items()},
            "life": np.array([example.life for example in train]),
            "cell_ids": [example.cell.cell_id for example in train],
            "seed": context.seed,
        }
        return job

    def _finish(self) -> None:
        """The second stage: select codes, and fit the head on them."""
        assert self._for_head is not None and isinstance(self._task, AutoencoderTask)
        cells, self._for_head = self._for_head, None
        train = to_tensors({name: cells[name] for name in ("series", "constants") if name in cells})
        life, seed = cells["life"], cells["seed"]
        codes = self._task.infer(train)
        folds = cv_folds(len(life), folds=10, repeats=3, seed=seed)
        most = _MAX_CODES_ON_GRID if self._grid else None
        order, errors = forward_selection(codes, np.log(life), folds, most)

        shown = [int(life.argmin()), int(life.argmax())]
        series = train["series"][shown]
        with torch.no_grad():
            losses, reconstructions = self._task.losses(train), self._task.reconstruct(series)
        self._analysis = Analysis(
            order,
            errors,
            correlations=pearson(np.column_stack([codes, life])),
            unexplained=np.array([float(losses[name]) for name in self._task.channels]),
            cell_ids=[cells["cell_ids"][index] for index in shown],
            series=series.numpy(),
            reconstructions=reconstructions.numpy(),
        )
        self._fitted = self.head.fit(codes[:, self._kept], np.log(life), seed)

    @property
    def _kept(self) -> np.ndarray:
        """The indices of the codes that the head reads."""
        order, errors = self._analysis.order, self._analysis.errors
        if self.select:
            return order[: errors.argmin() + 1]
        return np.arange(len(self._analysis.correlations) - 1) if self._grid else order

    def _log_life(self, cells: list[Cell]) -> np.ndarray:
        codes = self._task.infer(self._features(cells))
        return self._fitted.predict(codes[:, self._kept])

    def plots(self) -> list[Plot]:
        found = self._analysis
        grid, series = self._grid, self._series
        constants = grid.constants.names if grid else ()
        each = (len(found.correlations) - 1 - len(constants)) // len(series)
        codes = [*(f"{name} {n + 1}" for name in series for n in range(each)), *constants]
        kept = [codes[index] for index in self._kept]
        numbers = [f"#{n + 1}" for n in range(len(codes))]  # a lab's own names can be long
        numbered = [f"{code} {number}" for code, number in zip(codes, numbers, strict=True)]
        labels = (numbered, numbers) if grid else (codes, codes)
        rows = [
            [
                name,
                "the grid" if grid else SERIES[name].source,
                f"{1 - lost:.0%}",
                str(np.sum(self._kept // each == index)),
            ]
            for index, (name, lost) in enumerate(zip(series, found.unexplained, strict=True))
        ]
        return [
            Table(
                f"Channels: {len(series)}"
                + (", not the paper's" if grid else f" of the paper's {len(SERIES)}"),
                ["channel", "made from", "training variance reconstructed", "codes kept"],
                rows,
            ),
            *map(self._reconstruction, range(len(series))),
            Bars(
                "Correlation of each code with life",
                "Pearson's r, over the training cells",
                dict(zip(codes, found.correlations[-1, :-1], strict=True)),
            ),
            Heatmap("Correlations between the codes", *labels, found.correlations[:-1, :-1]),
            Lines(
                "Forward selection",
                "Number of codes",
                "Cross-validated RMSE of log life",
                {"training cells": (np.arange(len(found.errors)) + 1, found.errors)},
                f"Kept, in the order they were added: {', '.join(kept)}.",
            ),
            *self._fitted.plots(kept, "log life"),
        ]

    def _reconstruction(self, channel: int) -> Lines:
        found, cycles, name = self._analysis, self._ages, self._series[channel]
        lines = {
            f"{cell_id}, {kind}": (cycles, values[index, :, channel])
            for index, cell_id in enumerate(found.cell_ids)
            for kind, values in (("input", found.series), ("decoded", found.reconstructions))
        }
        caption = "The shortest-lived and the longest-lived training cell."
        axes = (f"Age ({self.domain.age_unit})", "Scaled change") if self._grid else ("Cycle", name)
        return Lines(f"Reconstruction of {name}", *axes, lines, caption)

    def _life_state(self) -> State:
        if self._for_head is not None:  # between the stages, as in a checkpoint
            return {"weights": self._task.state_dict(), "for_head": self._for_head}
        return {
            "weights": self._task.state_dict(),
            "analysis": asdict(self._analysis),
            "head": asdict(self._fitted),
        }

    def _restore_life(self, state: State) -> None:
        self._task = self.new_task().load_arrays(state["weights"])
        self._for_head = state.get("for_head")
        if self._for_head is None:
            self._analysis, self._fitted = Analysis(**state["analysis"]), Fitted(**state["head"])
