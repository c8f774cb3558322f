import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session", autouse=True)
def _offline(tmp_path_factory):
    """Keep the tests out of the user's cache and off the network."""
    base = tmp_path_factory.getbasetemp()
    shared_by_workers = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BATDL_CACHE", str(shared_by_workers / "cache"))
        patch.setenv("BATDL_MIRROR", os.environ.get("BATDL_MIRROR") or str(base / "no-mirror"))
        yield


@pytest.fixture(scope="session")
def mirror(_offline):
    """The folder that mirrors the public data sets."""
    folder = Path(os.environ["BATDL_MIRROR"])
    if not folder.is_dir():
        pytest.skip("needs real data: set BATDL_MIRROR to a folder that mirrors it")
    return folder


@pytest.fixture(scope="session")
def real_files():
    """The folder with real cycler exports (cyclers/) and severson_thermal.npz."""
    folder = os.environ.get("BATDL_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real files: set BATDL_TEST_DATA to the folder that holds them")
    return Path(folder)


@pytest.fixture(scope="session")
def severson(mirror):
    from batdl.io.datasets.severson import load

    return load()


@pytest.fixture(scope="session")
def demo():
    """Thirty simulated cells with every channel."""
    from batdl.simulate.cells import simulate_cells

    return simulate_cells(30)


@pytest.fixture(scope="session")
def batdl_process():
    """Run `batdl WORDS...` in a new process."""

    def run(*words, **options):
        command = [sys.executable, "-m", "batdl", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)

    return run
