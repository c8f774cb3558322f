"""Running a run's fits in turn or in worker processes, under one progress bar."""

from __future__ import annotations

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rich.progress import Progress, TimeElapsedColumn

from batdl.console import show_log, stderr
from batdl.errors import BatdlError
from batdl.training.context import Hardware

T = TypeVar("T")
Report = Callable[[float], None]

_MOST_AUTO_WORKERS = 8  # a limit on memory
_MOST_AUTO_WORKERS_ON_A_GPU = 4  # likewise
_worker: dict[str, Any] = {}


def run_all(
    jobs: Sequence[Callable[[Report], T]], workers: int | str, hardware: Hardware, title: str
) -> list[T]:
    """Call each job with a function that takes its progress, and return the results in order."""
    if hardware.strategy != "auto" or "strategy" in hardware.options:
        workers = 1
    elif workers == "auto":
        workers = _auto_workers(hardware)
    count = min(int(workers), len(jobs))
    # A fork skips the seconds that importing takes, but is safe only with no GPU or thread pool.
    fork = hardware.accelerator == "cpu" and hardware.threads == 1 and _may_fork()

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


def _auto_workers(hardware: Hardware) -> int:
    workers = max(min(_cores() // hardware.threads, _MOST_AUTO_WORKERS), 1)
    if hardware.accelerator == "cpu":
        return workers
    from batdl.training.devices import room_for_workers

    # A small network leaves a GPU idle while its process launches the next kernel.
    return min(workers, room_for_workers(hardware), _MOST_AUTO_WORKERS_ON_A_GPU)


def _may_fork() -> bool:
    """Not once CUDA has started in this process, nor the threads that autograd keeps for GPUs."""
    torch = sys.modules.get("torch")
    if sys.platform != "linux" or (torch and torch.cuda.is_initialized()):
        return False
    for thread in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # it has ended meanwhile
            if thread.read_text().startswith(("cuda", "pt_autograd")):
                return False
    return True


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_processes(
    jobs: Sequence[Callable[[Report], T]], count: int, method: str, show: Report
) -> list[T]:
    context: Any = multiprocessing.get_context(method)
    shares = context.RawArray("d", len(jobs))
    shown = bool(logging.getLogger("batdl").handlers)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, context, _start_worker, (jobs, shares, shown)) as pool:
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


def _start_worker(jobs: Sequence[Callable[[Report], Any]], shares: Any, shown: bool) -> None:
    if shown:  # a spawned process starts without the parent's logging
        show_log()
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
