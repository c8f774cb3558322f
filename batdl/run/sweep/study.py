"""One Optuna study in a database, shared by any number of workers on any number of machines."""

from __future__ import annotations

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import optuna
import sqlalchemy
from filelock import FileLock
from optuna.trial import FrozenTrial, Trial, TrialState

from batdl.catalog import with_stable_names
from batdl.errors import BatdlError
from batdl.run.sweep.space import Point, Space

VERSION = 3
_HEARTBEAT_S = 30  # a limit: how often a worker shows that it is alive
_SILENCE_S = 300  # a limit: after this long with no heartbeat, a worker is taken for dead
_LOCK_KEY = 0x6261_7464  # names PostgreSQL's advisory lock; any number would do


class SharedStudy:
    """Hands out trials under a lock, so that workers neither repeat a point nor pass the budget.

    A trial whose worker was stopped or killed is taken over by the next worker that asks.
    """

    def __init__(self, url: str, name: str, prune: bool) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            self._url = sqlalchemy.make_url(url)
            if self._url.drivername == "postgresql":
                self._url = self._url.set(drivername="postgresql+psycopg")
            self._sqlite = self._url.get_backend_name() == "sqlite"
            if not (self._sqlite and self._url.database) and "postgres" not in self._url.drivername:
                raise ValueError("it is neither an SQLite file nor PostgreSQL")
            self._options = {"timeout": 60} if self._sqlite else {"connect_timeout": 10}
            with self._exclusive():
                self._storage = optuna.storages.RDBStorage(
                    self._url.render_as_string(hide_password=False), {"connect_args": self._options}
                )
                pruner = optuna.pruners.MedianPruner() if prune else optuna.pruners.NopPruner()
                self.study = optuna.create_study(
                    storage=self._storage,
                    study_name=name,
                    direction="minimize",
                    pruner=pruner,
                    load_if_exists=True,
                )
        except (sqlalchemy.exc.SQLAlchemyError, ImportError, ValueError) as error:
            raise BatdlError(
                f"Cannot open the study's database ({str(error).splitlines()[0]}). Set "
                "hydra.sweeper.storage to sqlite:///FILE or postgresql://USER@HOST/DATABASE; the "
                "latter needs a running server and batdl's `postgres` extra."
            ) from error

    def require(self, terms: Mapping[str, Any]) -> None:
        """Record what the trials are scored on; refuse to add to a study that has other terms."""
        with self._exclusive():
            known = with_stable_names(self.study.user_attrs.get("batdl"))
            if known is None or not self.study.trials:
                self.study.set_user_attr("batdl", {"version": VERSION, **terms})
            elif known["version"] > VERSION:
                raise BatdlError(f"The study {self.study.study_name} needs a newer batdl.")
            elif changed := [name for name in terms if not _agrees(known.get(name), terms[name])]:
                raise BatdlError(
                    f"The study {self.study.study_name} began with another {' and '.join(changed)}."
                    " Give the command that began it, or choose another hydra.sweep.dir or "
                    "hydra.sweeper.study_name."
                )

    def next_trial(
        self, space: Space, budget: int, propose: Callable[[Sequence[FrozenTrial]], Point | None]
    ) -> Trial | None:
        """An abandoned trial, else a new one; None once the budget or the space is used up."""
        with self._exclusive():
            trials = self.study.get_trials(deepcopy=False)
            if abandoned := [trial for trial in trials if _abandoned(trial)]:
                study_id = self._storage.get_study_id_from_name(self.study.study_name)
                number = abandoned[0].number
                trial_id = self._storage.get_trial_id_from_study_id_trial_number(study_id, number)
                trial = Trial(self.study, trial_id)
            else:
                if not any(trial.state == TrialState.WAITING for trial in trials):
                    point = propose(trials) if len(trials) < budget else None
                    if point is None:
                        return None
                    self.study.enqueue_trial(point)
                trial = self.study.ask()
            _beat(trial, time.time())
            space.apply(trial)
            return trial

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        if self._sqlite:
            with FileLock(f"{self._url.database}.lock"):
                yield
            return
        engine = sqlalchemy.create_engine(
            self._url, poolclass=sqlalchemy.NullPool, connect_args=self._options
        )
        with engine.begin() as connection:
            connection.execute(sqlalchemy.select(sqlalchemy.func.pg_advisory_xact_lock(_LOCK_KEY)))
            yield


@contextmanager
def working_on(trial: Trial) -> Iterator[None]:
    """Show other workers that this trial is alive; if it is interrupted, release it at once."""
    stop = threading.Event()

    def keep_beating() -> None:
        while not stop.wait(_HEARTBEAT_S):
            _beat(trial, time.time())

    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        yield
    except KeyboardInterrupt:
        _beat(trial, 0.0)
        raise
    finally:
        stop.set()
        heart.join()


def _agrees(known: Any, now: Any) -> bool:
    """Whether nothing that was recorded has changed. A later release may add settings."""
    if isinstance(known, dict) and isinstance(now, dict):
        return all(key in now and _agrees(value, now[key]) for key, value in known.items())
    return bool(known == now)


def _beat(trial: Trial, seen: float) -> None:
    trial.set_user_attr("worker", {"host": socket.gethostname(), "pid": os.getpid(), "seen": seen})


def _abandoned(trial: FrozenTrial) -> bool:
    if trial.state != TrialState.RUNNING:
        return False
    worker = trial.user_attrs.get("worker")
    if worker is None or time.time() - worker["seen"] > _SILENCE_S:
        return True
    if worker["host"] == socket.gethostname() and os.name == "posix":
        try:
            os.kill(worker["pid"], 0)  # signal 0 only asks whether the process exists
        except ProcessLookupError:
            return True
        except PermissionError:
            pass
    return False
