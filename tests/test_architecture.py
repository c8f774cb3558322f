import ast
import subprocess
import sys
from pathlib import Path

import pytest

import batdl
from batdl.run.config import CONF, compose

ORDER = [
    "io", "simulate", "preprocess", "features", "curves", "datamodules", "nets", "training",
    "uncertainty", "models", "evaluation", "decisions", "report", "run", "cli",
]  # fmt: skip
PACKAGE = Path(batdl.__file__).parent
OPTIONS = [f"{path.parent.name}={path.stem}" for path in sorted(CONF.glob("*/*.yaml"))]


@pytest.mark.parametrize("layer", ORDER)
def test_a_package_imports_only_from_those_before_it(layer):
    later = tuple(f"batdl.{name}." for name in ORDER[ORDER.index(layer) + 1 :])
    wrong = [
        f"{path.name} imports {node.module}"
        for path in (PACKAGE / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith(later)
    ]
    assert not wrong


@pytest.mark.parametrize("option", OPTIONS)
def test_every_config_composes(option):
    group, name = option.split("=")
    assert compose([option, *["data.path=x.h5"] * (option == "data=file")]).choices[group] == name


def test_every_public_name_exists():
    assert all(getattr(batdl, name).__name__ == name for name in batdl.__all__)


@pytest.mark.parametrize("module", ["main", "inspect", "compare", "train"])
def test_commands_start_without_pytorch(module):
    code = f"import sys, batdl.cli.{module}; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
