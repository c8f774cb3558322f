"""Yao 2022: GRU autoencoders compress the feature series, and a regressor reads their codes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np
import torch
from torch import Tensor

from batdl.cell import CAPACITY, Cell
from batdl.datamodules.series import SeriesDataModule, series_inputs
from batdl.datamodules.tensors import Batch, to_tensors
from batdl.errors import BatdlError
from batdl.features.selection import forward_selection, pearson
from batdl.features.series import SERIES, series_cycles
from batdl.models.base import State
from batdl.models.neural import NeuralLifeBase
from batdl.models.regressors import ElasticNet, Fitted, Regressor, cv_folds
from batdl.nets.autoencoder import GRUAutoencoders
from batdl.nets.scaling import Standardize
from batdl.plots import Bars, Heatmap, Lines, Plot, Table
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.training.fit import TrainingJob
from batdl.training.task import Task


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
        """(B, channels × codes)."""
        return self.net.encode(self.scale(batch["series"])).flatten(1).float()

    def reconstruct(self, series: Tensor) -> Tensor:
        return self.scale.inverse(self.net(self.scale(series)))

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """The loss is the channels' sum, so each autoencoder has the gradient it would alone."""
        scaled = self.scale(batch["series"])
        errors = (self.net(scaled).float() - scaled).square().mean(dim=(0, 1))
        return {"loss": errors.sum(), **dict(zip(self.channels, errors.detach(), strict=True))}


@dataclass(frozen=True, eq=False)
class Analysis:
    """What the training cells showed.

    Attributes:
        order, errors: The codes as forward selection added them, and the error after each.
        correlations: Between the codes and, in the last row and column, the life.
        unexplained: (channels,) the share of each channel's variance that its codes lose.
        cell_ids, series, reconstructions: Of the shortest-lived and the longest-lived cell.
    """

    order: np.ndarray
    errors: np.ndarray
    correlations: np.ndarray
    unexplained: np.ndarray
    cell_ids: Sequence[str]
    series: np.ndarray
    reconstructions: np.ndarray


@dataclass(kw_only=True, eq=False)
class AutoencoderModel(NeuralLifeBase):
    """Both stages, fitted and saved as one.

    Attributes:
        channels: The series to read, from `batdl.features.series.SERIES`.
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
    def needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((CAPACITY, *(SERIES[name].source for name in self.channels))))

    def new_task(self) -> AutoencoderTask:
        cycles = len(series_cycles(self.early_cycles))
        net = self.net(channels=len(self.channels), cycles=cycles)
        return AutoencoderTask(net, cycles, self.channels)

    def _features(self, cells: list[Cell]) -> Batch:
        return series_inputs(cells, self.channels, self.early_cycles)

    def _data(self, train: list[Example], val: list[Example]) -> SeriesDataModule:
        cells, val_cells = ([example.cell for example in some] for some in (train, val))
        return SeriesDataModule(cells, val_cells, self.channels, self.early_cycles)

    def _prepare(
        self, train: list[Example], val: list[Example], context: Context
    ) -> TrainingJob[Task]:
        job = super()._prepare(train, val, context)
        self._for_head: State | None = {
            "series": job.data.train["series"].numpy(),
            "life": np.array([example.life for example in train]),
            "cell_ids": [example.cell.cell_id for example in train],
            "seed": context.seed,
        }
        return job

    def _finish(self) -> None:
        """The second stage: select codes, and fit the head on them."""
        assert self._for_head is not None and isinstance(self._task, AutoencoderTask)
        cells, self._for_head = self._for_head, None
        train, life, seed = to_tensors({"series": cells["series"]}), cells["life"], cells["seed"]
        codes = self._task.infer(train)
        folds = cv_folds(len(life), folds=10, repeats=3, seed=seed)
        order, errors = forward_selection(codes, np.log(life), folds)

        shown = [int(life.argmin()), int(life.argmax())]
        series = train["series"][shown]
        with torch.no_grad():
            losses, reconstructions = self._task.losses(train), self._task.reconstruct(series)
        self._analysis = Analysis(
            order,
            errors,
            correlations=pearson(np.column_stack([codes, life])),
            unexplained=np.array([float(losses[name]) for name in self.channels]),
            cell_ids=[cells["cell_ids"][index] for index in shown],
            series=series.numpy(),
            reconstructions=reconstructions.numpy(),
        )
        self._fitted = self.head.fit(codes[:, self._kept], np.log(life), seed)

    @property
    def _kept(self) -> np.ndarray:
        order, errors = self._analysis.order, self._analysis.errors
        return order[: errors.argmin() + 1] if self.select else order

    def _log_life(self, cells: list[Cell]) -> np.ndarray:
        codes = self._task.infer(self._features(cells))
        return self._fitted.predict(codes[:, self._kept])

    def plots(self) -> list[Plot]:
        found = self._analysis
        each = len(found.order) // len(self.channels)
        codes = [f"{channel} {n + 1}" for channel in self.channels for n in range(each)]
        kept = [codes[index] for index in self._kept]
        rows = [
            [name, SERIES[name].source, f"{1 - lost:.0%}", str(np.sum(self._kept // each == index))]
            for index, (name, lost) in enumerate(zip(self.channels, found.unexplained, strict=True))
        ]
        return [
            Table(
                f"Channels: {len(self.channels)} of the paper's {len(SERIES)}",
                ["channel", "made from", "training variance reconstructed", "codes kept"],
                rows,
            ),
            *map(self._reconstruction, range(len(self.channels))),
            Bars(
                "Correlation of each code with life",
                "Pearson's r, over the training cells",
                dict(zip(codes, found.correlations[-1, :-1], strict=True)),
            ),
            Heatmap("Correlations between the codes", codes, codes, found.correlations[:-1, :-1]),
            Lines(
                "Forward selection",
                "Number of codes",
                "Cross-validated RMSE of log life",
                {"training cells": (np.arange(len(codes)) + 1, found.errors)},
                f"Kept, in the order they were added: {', '.join(kept)}.",
            ),
            *self._fitted.plots(kept, "log life"),
        ]

    def _reconstruction(self, channel: int) -> Lines:
        found, cycles, name = (
            self._analysis,
            series_cycles(self.early_cycles),
            self.channels[channel],
        )
        lines = {
            f"{cell_id}, {kind}": (cycles, values[index, :, channel])
            for index, cell_id in enumerate(found.cell_ids)
            for kind, values in (("input", found.series), ("decoded", found.reconstructions))
        }
        caption = "The shortest-lived and the longest-lived training cell."
        return Lines(f"Reconstruction of {name}", "Cycle", name, lines, caption)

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
