"""A finished run or trial in TensorBoard: hyperparameters, metrics and figures."""

from __future__ import annotations

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, cast

from matplotlib.image import imread
from omegaconf import DictConfig, OmegaConf
from torch.utils.tensorboard import SummaryWriter

from batdl.report.page import Page
from batdl.report.pictures import curves_picture, picture
from batdl.serial import flatten


def write_summary(
    folder: Path,
    page: Page,
    config: DictConfig,
    choices: Mapping[str, str],
    metrics: Mapping[str, Mapping[str, float]],
) -> None:
    settings = flatten(cast(dict[str, Any], OmegaConf.to_container(config))) | dict(choices)
    scores = {f"final/{name}/{k}": v for name, each in metrics.items() for k, v in each.items()}
    write_hyperparameters(folder, settings | {"simulated": page.simulated}, scores)
    pictures = {plot.title: picture(plot) for plot in page.plots()}
    if page.cells:
        pictures["Forecast and measured capacity"] = curves_picture(page.cells.entries)
    with SummaryWriter(str(folder)) as writer:
        for title, png in pictures.items():
            tag = title + " (simulated)" * page.simulated
            writer.add_image(tag, imread(BytesIO(png))[..., :3], dataformats="HWC")


def write_hyperparameters(
    folder: Path, settings: Mapping[str, Any], scores: Mapping[str, float]
) -> None:
    """One row of TensorBoard's hyperparameter view."""
    plain = {k: v if isinstance(v, int | float) else str(v) for k, v in settings.items()}
    with SummaryWriter(str(folder)) as writer:
        writer.add_hparams(plain, dict(scores), run_name=".")
