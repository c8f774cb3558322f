"""Worker processes that are safe to start from a notebook, or a script with no main guard.

`multiprocessing` either forks, which is unsafe beside threads, or runs the user's script again in
each worker. These workers are new interpreters that import only what their jobs name.
"""

from __future__ import annotations

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from logging.handlers import BufferingHandler
from pathlib import Path
from queue import SimpleQueue
from typing import TypeVar

from batdl.errors import BatdlError

_T = TypeVar("_T")


def usable_cores() -> int:
    """`BATDL_WORKERS`, or the cores that this process's affinity and its container allow."""
    if stated := os.environ.get("BATDL_WORKERS"):
        if not stated.isdecimal() or not int(stated):
            raise BatdlError(f"BATDL_WORKERS must be a whole number of 1 or more, not {stated!r}.")
        return int(stated)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):  # there is no quota, or it is "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores or 1, -(-quota // period))
    return cores or 1


class Workers:
    """So many processes, each of which runs one job at a time. `close` ends them."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._threads = ThreadPoolExecutor(count)
        self._processes: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        settings = {"PYTHONPATH": path, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        try:
            for _ in range(count):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,  # so that Ctrl-C prints no traceback for each
                    env=os.environ | settings,
                )
                self._processes.append(process)
                self._idle.put(process)
        except BaseException:
            self.close()
            raise

    def submit(self, job: Callable[[], _T]) -> Future[_T | None]:
        """Start a job that can be pickled.

        The result is None if the job raised or logged anything, or if its worker died. The caller
        then runs the job itself, so that errors and messages are those of a single process.
        """
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        """End the workers at once, whatever they are doing."""
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            with suppress(OSError), process:  # closes its pipes, and waits for it
                pass

    def _run(self, job: Callable[[], _T]) -> _T | None:
        process = self._idle.get()
        assert process.stdin and process.stdout
        try:
            process.stdin.write(pickle.dumps(job))
            process.stdin.flush()
            result: _T | None = pickle.load(process.stdout)
            return result
        except Exception:  # whatever a cut-off or garbled answer leads to
            process.kill()
            return None
        finally:
            self._idle.put(process)


def _serve() -> None:
    """Answer the jobs on standard input, until the parent closes it or ends."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library's printing must not mix with the answers
    logged = BufferingHandler(sys.maxsize)
    logging.getLogger("batdl").addHandler(logged)
    logging.getLogger("batdl").setLevel(logging.DEBUG)
    while True:
        job, answer = pickle.load(sys.stdin.buffer), pickle.dumps(None)
        with suppress(Exception):
            result = job()
            answer = pickle.dumps(None if logged.buffer else result)
        logged.flush()
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    _serve()
