"""A Hydra sweeper for current Optuna: it launches workers that share one study.

Hydra imports every plugin at each start, so the heavy imports wait until a sweep begins. It
also runs this module outside `sys.modules`, where dataclasses cannot have postponed annotations.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf


@dataclass
class SweeperConfig:
    """The keys under `hydra.sweeper`; docs/sweeps.md describes them."""

    _target_: str = "hydra_plugins.batdl_sweeper.sweeper.OptunaSweeper"
    params: dict[str, str] = field(default_factory=dict)
    n_trials: int = 30
    n_jobs: int | None = None
    objective: str = "life_mape"
    sampler: str = "tpe"
    folds: int = 3
    prune: bool = True
    storage: str | None = None
    study_name: str | None = None


ConfigStore.instance().store("batdl_optuna", SweeperConfig, "hydra/sweeper", provider="batdl")


class OptunaSweeper(Sweeper):
    """Each Hydra job is a worker that runs trial after trial, so it loads the data only once."""

    def __init__(self, params: dict[str, str], n_jobs: int | None, **settings: Any) -> None:
        self.params, self.n_jobs, self.settings = params, n_jobs, settings

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        self.hydra_context, self.config = hydra_context, config

    def sweep(self, arguments: list[str]) -> None:
        from batdl.atomic import write_text
        from batdl.compat.studies import SEARCH_SPACES
        from batdl.run.config import build_hardware
        from batdl.run.parallel import run_all
        from batdl.run.sweep.plan import Plan
        from batdl.run.sweep.space import Space
        from batdl.run.sweep.summary import summarise_study
        from batdl.run.sweep.worker import hydra_job, work
        from batdl.training.devices import settle

        config, context = self.config, self.hydra_context
        assert config is not None and context is not None
        compose = partial(context.config_loader.load_sweep_config, config)
        space = Space.parse(self.params, arguments)
        plan = Plan(space, compose, Path(config.hydra.sweep.dir), **self.settings)
        first = plan.setup(space.corner())  # a mistyped key fails here
        first.warn_of_unread()
        plan = plan.as_begun()
        if plan.earlier and (params := SEARCH_SPACES.get(first.choices.get("sweep", ""))):
            plan = replace(plan, space=Space.parse(params, arguments))
        if not (plan.folder / "multirun.yaml").exists():
            write_text(plan.folder / "multirun.yaml", OmegaConf.to_yaml(config))

        workers = self._workers(config.hydra.launcher)
        if config.hydra.runtime.choices["hydra/launcher"] == "basic":
            hardware = settle(build_hardware(first.config))
            run_all([partial(work, plan)] * workers, workers, hardware, "Study")
        else:
            launcher = Plugins.instance().instantiate_launcher(
                hydra_context=context, task_function=partial(hydra_job, plan), config=config
            )
            for job in launcher.launch([space.fixed] * workers, initial_job_idx=0):
                job.return_value  # noqa: B018 - reading it raises the job's error
        summarise_study(plan)

    def _workers(self, launcher: DictConfig) -> int:
        if self.n_jobs is None and "n_jobs" in launcher:  # joblib's, where -1 is every core
            from joblib import effective_n_jobs

            return int(effective_n_jobs(launcher.n_jobs))
        return max(self.n_jobs or 1, 1)
