"""The table of former module paths, which imports, YAML files and stored files may still use."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED: dict[str, tuple[str, ...]] = {
    "exhibits": ("plots",),
    "io.attia": ("io.datasets.attia",),
    "io.matr": ("io.datasets.matr",),
    "io.severson": ("io.datasets.severson",),
    "features.labels": ("preprocess.labels",),
    "features.course": ("features.slopes",),
    "features.signs": ("features.arrays", "features.history"),
    "features.trends": ("features.arrays", "features.history"),
    "io.cyclers.metadata": ("io.metadata",),
    "models.adapted": ("models.wrappers.adapted",),
    "models.autoencoder": ("models.yao2022",),
    "models.charging": ("models.richter2020",),
    "models.charging.baselines": ("models.richter2020.baselines",),
    "models.charging.encoder_decoder": ("models.richter2020.encoder_decoder",),
    "models.charging.estimator": ("models.richter2020.estimator",),
    "models.charging.forecaster": ("models.richter2020.forecaster",),
    "models.conformal": ("models.wrappers.conformal",),
    "models.context": ("training.context",),
    "models.ensemble.drivers": ("estimators.shapley", "features.groups"),
    "models.ensemble.encoding": ("features.blocks", "features.arrays"),
    "models.ensemble.gaussian_process": ("estimators.gaussian_process",),
    "models.ensemble.member": ("estimators.member", "features.blocks", "compat.ensemble.settings"),
    "models.ensemble.pairs": ("compat.ensemble.pairs",),
    "models.ensemble.trees": ("compat.ensemble.trees", "estimators.forest"),
    "models.gaussian_process": ("estimators.kernels",),
    "models.lifetime": ("models.chapman2023",),
    "models.mean": ("models.baselines",),
    "models.power_law": ("models.liu2021",),
    "models.power_law.end_to_end": ("models.liu2021.end_to_end",),
    "models.power_law.search": ("models.liu2021.search",),
    "models.power_law.sequential": ("models.liu2021.sequential",),
    "models.regressors": ("estimators.regressors",),
    "models.task": ("training.task", "training.settings"),
    "models.training": ("training.fit",),
    "models.trajectory": ("models.han2024",),
    "moved": ("compat.moved",),
    "nets.pairs": ("compat.ensemble.pair_training",),
    "run.campaign": ("lab.forecast",),
    "run.campaign.backtest": ("lab.forecast.backtest",),
    "run.campaign.cache": ("lab.forecast.cache",),
    "run.campaign.campaign": ("lab.forecast.campaign",),
    "run.campaign.columns": ("lab.forecast.columns",),
    "run.campaign.history": ("lab.forecast.history",),
    "run.campaign.outputs": ("lab.forecast.outputs",),
    "run.campaign.page": ("lab.forecast.page",),
    "run.predict": ("lab.predict",),
    "run.whatif": ("lab.whatif.profile",),
    "run.whatif_conditions": ("lab.whatif.conditions",),
    "run.whatif_outputs": ("lab.whatif.profile_outputs",),
    "training.stack": ("training.vectorized",),
    "training.stacked_gru": ("training.vectorized_gru",),
}
"""A former module of `batdl`, and the modules that hold its names now."""

RENAMED = {
    "models.ensemble.member.spread_over": "evenly_by_target",
    "models.ensemble.trees.descend": "predict_forest",
    "models.ensemble.trees.grow": "fit_forest",
    "training.stack.StackedTask": "VectorizedTask",
}
"""A name in a former module, and what it is called now."""


class _Finder(MetaPathFinder, Loader):
    """Imports a former module as a stand-in that looks each name up in its present home."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, former = fullname.partition(".")
        if package != "batdl" or former not in MOVED:
            return None
        holds_others = any(name.startswith(f"{former}.") for name in MOVED)
        return ModuleSpec(fullname, self, is_package=holds_others)

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.partition(".")[2]

        def look_up(name: str) -> Any:
            if not name.startswith("__") and f"{former}.{name}" not in MOVED:
                now = RENAMED.get(f"{former}.{name}", name)
                for home in MOVED[former]:
                    if hasattr(present := importlib.import_module(f"batdl.{home}"), now):
                        return getattr(present, now)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = look_up


def keep_former_paths() -> None:
    """Make the former paths importable. It comes first, since an upgrade may leave old folders."""
    sys.meta_path.insert(0, _Finder())
