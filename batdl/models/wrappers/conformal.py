"""`intervals=conformal`: a 90% interval and a band for any model."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from batdl.cell import Cell
from batdl.errors import BatdlError
from batdl.forecast import Forecast
from batdl.models.base import State
from batdl.models.input_sets import ChoosesInputs, choose_inputs
from batdl.models.wrappers.base import Wrapper
from batdl.plots import Lines, Plot
from batdl.preprocess.labels import Example
from batdl.training.context import Context
from batdl.uncertainty.calibration import LEVEL, assign_folds, conformal_bound, require_folds


@dataclass(kw_only=True, eq=False)
class Conformal(Wrapper):
    """Cross-validates the model on its training cells, and takes the interval from the errors.

    The forecast itself is the one that the model gives alone, with the same seed.
    """

    folds: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_folds(self.folds)
        if self.any_age:
            raise BatdlError(
                "intervals=conformal gives one width, and this model's errors change with age. "
                "Use intervals=none; model=remaining_life has an interval of its own at each age."
            )

    def choose_inputs(self, cells: Sequence[Cell]) -> str | None:
        return self.model.choose_inputs(cells) if isinstance(self.model, ChoosesInputs) else None

    def fit(
        self, train: Sequence[Cell], val: Sequence[Cell] = (), *, context: Context | None = None
    ) -> Self:
        choose_inputs(self, train)
        return super().fit(train, val, context=context)

    def plots(self) -> list[Plot]:
        sizes = np.sort(np.abs(self._errors))
        shares = np.arange(1, len(sizes) + 1) / len(sizes)
        factor = float(np.exp(conformal_bound(sizes)))
        calibration = Lines(
            "Where the interval comes from",
            "Factor between forecast and observed life",
            "Share of cells within it",
            {"held-out training cells": (np.exp(sizes), shares)},
            f"From {len(sizes)} cells, each forecast by a fit without it. The {LEVEL:.0%} interval "
            f"is the forecast divided and multiplied by {factor:.2f}.",
        )
        return [*super().plots(), calibration]

    def _fit(self, train: list[Example], val: list[Example], context: Context) -> None:
        fold = assign_folds(train, self.folds, context.seed)
        count, errors = int(fold.max()) + 1, []
        for index in range(count):
            kept = [each for each, own in zip(train, fold, strict=True) if own != index]
            if sum(each.fade.life is not None for each in kept) < self.model.fewest_cells:
                raise BatdlError(
                    "Too few cells for intervals=conformal: with a fold held out, the model is "
                    f"left under the {self.model.fewest_cells} finished cells that it needs. Add "
                    "cells, raise intervals.folds or use intervals=none."
                )
            stage = context.stage(f"conformal{index}", index, count + 1)
            twin = copy.deepcopy(self.model).fit_examples(kept, val, stage)
            held = [
                each
                for each, own in zip(train, fold, strict=True)
                if own == index
                and each.fade.life is not None
                and not twin.reasons_to_refuse(each.cell)
            ]
            forecasts = twin.predict_views([each.cell for each in held])
            errors += [np.log(f.life / each.life) for f, each in zip(forecasts, held, strict=True)]
            stage.report(1.0)
        self._errors = np.array(errors)
        last = context.stage("", count, count + 1)
        self.model.fit_examples(train, val, replace(context, progress=last.progress))

    def _predict(self, cells: list[Cell]) -> list[Forecast]:
        half_width = conformal_bound(self._errors)
        return [self._with_interval(each, half_width) for each in self.model.predict_views(cells)]

    def _state(self) -> State:
        return {"model": self.model.state(), "errors": self._errors}

    def _restore(self, state: State) -> None:
        self.model.restore(state["model"])
        self._errors = state["errors"]
