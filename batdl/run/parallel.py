"""Running a run's fits in turn or in worker processes, under one progress bar."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, TypeVar

import torch
from rich.progress import Progress, TimeElapsedColumn

from batdl.console import stderr
from batdl.errors import BatdlError
from batdl.training.context import Hardware

T = TypeVar("T")
Report = Callable[[float], None]

_MOST_AUTO_WORKERS = 8
_worker: dict[str, Any] = {}


def run_all(
    jobs: Sequence[Callable[[Report], T]], workers: int | str, hardware: Hardware, title: str
) -> list[T]:
    """Call each job with a function that takes its progress, and return the results in order."""
    on_cpu = hardware.accelerator == "cpu" or not (
        torch.cuda.is_available() or torch.backends.mps.is_available()
    )
    if hardware.strategy != "auto":
        workers = 1
    elif workers == "auto":
        workers = min(_cores() // hardware.threads, _MOST_AUTO_WORKERS) if on_cpu else 1
    count = min(int(workers), len(jobs))
    # A fork skips the seconds that importing takes, but is safe only with no GPU or thread pool.
    fork = on_cpu and hardware.threads == 1 and sys.platform == "linux"

    columns = [*Progress.get_default_columns()[:-1], TimeElapsedColumn()]
    with Progress(*columns, console=stderr, auto_refresh=count <= 1) as progress:
        bar = progress.add_task(title, total=len(jobs))

        def show(done: float) -> None:
            progress.update(bar, completed=done, refresh=count > 1)

        if count > 1:
            results = _in_processes(jobs, count, "fork" if fork else "spawn", show)
        else:
            results = [job(partial(_offset, show, index)) for index, job in enumerate(jobs)]
        show(len(jobs))
    return results


def _offset(show: Report, finished: int, share: float) -> None:
    show(finished + share)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_processes(
    jobs: Sequence[Callable[[Report], T]], count: int, method: str, show: Report
) -> list[T]:
    context: Any = multiprocessing.get_context(method)
    shares = context.RawArray("d", len(jobs))
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, context, _start_worker, (jobs, shares)) as pool:
        try:
            futures = [pool.submit(_work, index) for index in range(len(jobs))]
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, timeout=0.25, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                show(sum(shares))
            return [future.result() for future in futures]
        except BaseException as error:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()  # safe: whatever a fit writes is whole or absent
            if isinstance(error, BrokenProcessPool):
                raise BatdlError(
                    "A worker process died, perhaps for lack of memory. Resume with workers=1."
                ) from error
            raise


def _start_worker(jobs: Sequence[Callable[[Report], Any]], shares: Any) -> None:
    gc.freeze()  # collections would otherwise walk, and so copy, all that the parent imported
    _worker.update(jobs=jobs, shares=shares)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(index: int) -> Any:
    result = _worker["jobs"][index](partial(_worker["shares"].__setitem__, index))
    _worker["shares"][index] = 1.0
    return result
