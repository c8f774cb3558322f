"""The LightningModule under every network."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.plugins import MixedPrecision
from torch import Tensor

from batdl.datamodules.tensors import Batch, batch_length
from batdl.errors import BatdlError
from batdl.serial import flatten
from batdl.training.checkpoints import MODEL, model_in, read_checkpoint
from batdl.training.schedule import scheduler_config
from batdl.training.settings import Training

__all__ = ["Task", "Training"]


class Task(LightningModule):
    """A network with its loss. A subclass defines `forward(batch)` and `losses(batch)`.

    It logs `losses` as `train/NAME`, and `scores` as `val/NAME` and `test/NAME`, once an epoch.

    Attributes:
        plan: The optimiser, the scheduler and the gradient clipping.
        model_record: The model around this network, as plain data. Checkpoints carry it.
        packed_steps: While `train_task` packs several passes into one of Lightning's epochs, the
            steps of a pass. Its `Monitor` then does the logging.
    """

    plan = Training()
    model_record: dict[str, Any] | None = None
    packed_steps: int | None = None

    # What a subclass defines.

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """The scalar to minimise under "loss", and any other scalars worth plotting."""
        raise NotImplementedError

    def scores(self, batch: Batch) -> dict[str, Tensor]:
        """The same for validation and test cells; "loss" decides which weights are kept."""
        return self.losses(batch)

    def fit_scales(self, train: Batch) -> Task:
        """Fit any scaling inside the network to the training samples."""
        return self

    # What Lightning calls.

    def __setattr__(self, name: str, value: Any) -> None:
        """Lightning notes the name of each hook here, and `nn.Module` would test it for a layer."""
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def training_step(self, batch: Batch, batch_idx: int) -> dict[str, Tensor]:
        return self._logged("train", self.losses(batch), batch)

    def validation_step(self, batch: Batch, batch_idx: int) -> dict[str, Tensor]:
        return self._logged("val", self.scores(batch), batch)

    def test_step(self, batch: Batch, batch_idx: int) -> dict[str, Tensor]:
        return self._logged("test", self.scores(batch), batch)

    def predict_step(self, batch: Batch, batch_idx: int) -> Tensor:
        return cast(Tensor, self(batch))

    def configure_optimizers(self) -> Any:
        trainer, unfused = self._trainer, {}
        if (
            trainer is not None
            and isinstance(trainer.precision_plugin, MixedPrecision)
            and (trainer.gradient_clip_val or self.plan.gradient_clip)
            and getattr(self.plan.optimizer, "keywords", {}).get("fused")
        ):
            unfused = {"fused": False}  # a fused step unscales the gradients too late to clip them
        optimizer = self.plan.optimizer(self.parameters(), **unfused)
        config = scheduler_config(self.plan, optimizer, None if self.packed_steps else trainer)
        if config and self.packed_steps:
            config |= {"interval": "step", "frequency": self.packed_steps}
        return {"optimizer": optimizer, "lr_scheduler": config} if config else optimizer

    def configure_gradient_clipping(
        self,
        optimizer: torch.optim.Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        if limit := self.plan.gradient_clip if gradient_clip_val is None else gradient_clip_val:
            self.clip_gradients(optimizer, limit, gradient_clip_algorithm)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self.model_record is not None:
            checkpoint[MODEL] = self.model_record

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        **arguments: Any,
    ) -> Self:
        """The module of a checkpoint, on the CPU unless `map_location` names a device.

        A model's checkpoint holds all its settings. That of any other task needs the arguments of
        its `__init__`, as in Lightning.
        """
        weights_only = {k: arguments.pop(k) for k in ("weights_only",) if k in arguments}
        checkpoint = read_checkpoint(checkpoint_path)
        if arguments or MODEL not in checkpoint:
            if hasattr(checkpoint_path, "seek"):
                checkpoint_path.seek(0)
            load = super().load_from_checkpoint
            options = weights_only | arguments
            return load(checkpoint_path, map_location, hparams_file, strict, **options)
        folder = Path(checkpoint_path).parent if isinstance(checkpoint_path, str | Path) else None
        task = model_in(checkpoint[MODEL], folder).module
        if not isinstance(task, cls):
            raise BatdlError(f"{checkpoint_path} holds a {type(task).__name__}, not this class.")
        task.carry(checkpoint[MODEL])
        task.on_load_checkpoint(checkpoint)
        task.load_state_dict(checkpoint["state_dict"], strict=strict is not False)
        return task.to(map_location) if isinstance(map_location, str | torch.device) else task

    # What models call.

    def carry(self, record: dict[str, Any]) -> None:
        """Put a model's record in the checkpoints, and its settings in `hparams`."""
        self.model_record = record
        alone: Any = (_ for _ in ())  # a frame with no callers, whose arguments would be searched
        self.save_hyperparameters(flatten(record["settings"] or {}), frame=alone.gi_frame)

    def infer(self, batch: Batch, chunk: int = 256) -> np.ndarray:
        """`forward` without gradients or dropout, on the module's device, as float64."""
        self.eval()
        outputs = []
        with torch.inference_mode():
            for start in range(0, batch_length(batch), chunk):
                part = {name: t[start : start + chunk].to(self.device) for name, t in batch.items()}
                outputs.append(self(part).cpu().double().numpy())
        return np.concatenate(outputs)

    def load_arrays(self, state: Mapping[str, Any]) -> Self:
        """Load a `state_dict` whose tensors may have become NumPy arrays."""
        self.load_state_dict({name: torch.as_tensor(array) for name, array in state.items()})
        return self

    def _logged(self, stage: str, values: dict[str, Tensor], batch: Batch) -> dict[str, Tensor]:
        if self._trainer is not None and not self.packed_steps:
            for name, value in values.items():
                self.log(
                    f"{stage}/{name}",
                    value,
                    prog_bar=name == "loss",
                    on_step=False,
                    on_epoch=True,
                    sync_dist=self.trainer.world_size > 1,
                    batch_size=batch_length(batch),
                )
        return values
