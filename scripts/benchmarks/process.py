"""What a Python process costs, from its start to its end."""

from __future__ import annotations

import os
import subprocess
import sys
from typing import NamedTuple

# A process starts with the peak memory of the one that made it, so a small one stands between.
_WATCH = (
    "import resource as r, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "u = r.getrusage(r.RUSAGE_CHILDREN); print(u.ru_utime + u.ru_stime, u.ru_maxrss)"
)


class Cost(NamedTuple):
    cpu_s: float
    peak_GB: float


def cost_of(*words: str) -> Cost:
    """Run `python WORDS...` on one thread."""
    command = [sys.executable, "-c", _WATCH, sys.executable, *words]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9)
