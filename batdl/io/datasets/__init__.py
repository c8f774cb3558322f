"""The public data sets. Each is a module with a `load()`, and a manifest of the same name."""

from __future__ import annotations

from pathlib import Path

MANIFESTS = Path(__file__).with_name("manifests")

DATA_SETS = tuple(sorted(path.stem for path in MANIFESTS.glob("*.csv")))
"""The names that `data=`, `batdl download` and `batdl.load_data` take."""
