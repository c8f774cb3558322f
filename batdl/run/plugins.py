"""What a command needs to find a user's own model again: its config folders and its module."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from batdl.run.stored import targets


def config_folders(sources: Iterable[Mapping[str, Any]]) -> list[str]:
    """Of Hydra's `runtime.config_sources`, the user's own: `--config-dir` and `searchpath`."""
    found = []
    for source in sources:
        if source["provider"].startswith(("command-line", "hydra.searchpath")):
            path = source["path"]
            path = Path(path).absolute() if source["schema"] == "file" else path
            found.append(f"{source['schema']}://{path}")
    return found


def python_path_for(config: Any) -> str:
    """`PYTHONPATH=... `, if a plain config names a module that only that variable may lead to."""
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    folders = [Path(entry).absolute() for entry in entries if entry]
    modules = {str(name).partition(".")[0] for _, name in targets(config)} - {"batdl"}
    if os.name != "posix" or not any(
        (folder / module).is_dir() or (folder / f"{module}.py").is_file()
        for folder in folders
        for module in modules
    ):
        return ""
    return f"PYTHONPATH={shlex.quote(os.pathsep.join(map(str, folders)))} "
