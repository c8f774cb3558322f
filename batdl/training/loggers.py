"""The loggers of one network's fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from lightning.pytorch.loggers import Logger, MLFlowLogger, TensorBoardLogger, WandbLogger
from tensorboard.compat.proto.summary_pb2 import Summary

from batdl.training.context import Context


@contextmanager
def loggers_of(context: Context) -> Iterator[list[Logger]]:
    """New loggers for the context's network, closed afterwards as finished or as failed."""
    loggers = context.loggers(context.name) if context.loggers else []
    if context.tensorboard:
        board = TensorBoardLogger(context.tensorboard, "", "", default_hp_metric=False)
        loggers = [board, *loggers]
    failed = True
    try:
        yield loggers
        failed = False
    finally:
        for logger in loggers:
            # Lightning tells a logger only of a failure within `Trainer.fit`.
            if failed and isinstance(logger, MLFlowLogger):
                logger.finalize("failed")
            # Lightning leaves the run open, and the next fit would write into it.
            if isinstance(logger, WandbLogger) and logger._experiment is not None:
                logger.experiment.finish(exit_code=int(failed))


def log_row(logger: Logger, scalars: Mapping[str, float], step: int) -> None:
    """`log_metrics`. TensorBoard gets the row as one event, since it pays for each event."""
    if type(logger) is TensorBoardLogger and not logger._prefix and logger.experiment.file_writer:
        values = [Summary.Value(tag=name, simple_value=value) for name, value in scalars.items()]
        logger.experiment.file_writer.add_summary(Summary(value=values), step)
    else:
        logger.log_metrics(dict(scalars), step)
