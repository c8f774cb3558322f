"""Run the tests on the lowest version of each dependency that pyproject.toml allows.

    python scripts/check_lowest.py [--venv DIR] [PYTEST ARGUMENTS]

PyTorch takes gigabytes, so the new environment borrows the one that runs this script, and its
lower bound is not tested.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sysconfig
import tempfile
import tomllib
import venv
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The other extras need later versions of these pins. Their own bounds are those of constraints.txt.
EXTRAS = ("joblib", "slurm", "postgres", "dev")
SKIP = re.compile(r"torch>|batdl|build|mypy|ruff|types-|.*-stubs")


def lowest_requirements() -> list[str]:
    """Each lower bound as a pin, and the tools that the tests need."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    ranges = [*project["dependencies"], *(name for extra in EXTRAS for name in extras[extra])]
    return [name.replace(">=", "==").partition(",")[0] for name in ranges if not SKIP.match(name)]


def create(folder: Path) -> Path:
    """The Python of an environment with those pins, and with batdl from this checkout."""
    venv.create(folder, with_pip=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    torch = metadata.distribution("torch")
    for name in {file.parts[0] for file in torch.files or ()} - {".."}:
        if not (packages / name).exists():
            (packages / name).symlink_to(str(torch.locate_file(name)))
    python = folder / "bin" / "python"
    install = [str(python), "-m", "pip", "install", "--no-compile", "--prefer-binary"]
    subprocess.run([*install, *lowest_requirements(), f"torch=={torch.version}"], check=True)
    subprocess.run([*install, "--no-deps", "--editable", str(ROOT)], check=True)
    return python


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--venv", type=Path, help="keep the environment here, for the next time")
    arguments, words = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        python = create((arguments.venv or Path(scratch)).absolute())
        tests = [str(python), "-m", "pytest", *(words or ["--numprocesses", "auto"])]
        raise SystemExit(subprocess.run(tests, cwd=ROOT).returncode)
