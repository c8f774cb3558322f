import signal
import time

import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import batdl
from batdl.cli.main import main
from batdl.evaluation import splits
from batdl.models.base import Model
from batdl.run.config import CONF, build_model, compose
from batdl.run.sweep.space import Space
from tests.support import Forked, small_run

SPACES = sorted(path.stem for path in (CONF / "sweep").glob("*.yaml") if path.stem != "optuna")
STUDY = [*small_run(), "sweep=tm_seq2seq", "hydra.sweeper.folds=2", "logger=tensorboard"]


def sweep(folder, trials, *words):
    return main(["train", "-m", *words, f"hydra.sweep.dir={folder}", budget(trials)])


def budget(trials):
    return f"hydra.sweeper.n_trials={trials}"


def trials_in(folder):
    return optuna.load_study(study_name=None, storage=f"sqlite:///{folder}/study.db").trials


def outcomes(folder):
    return [(trial.params, trial.state.name, trial.value) for trial in trials_in(folder)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert sweep(folder, 9, *STUDY) == 0
    return folder


def test_a_study_prunes_and_leaves_plots_and_hyperparameters(study):
    states = [trial.state.name for trial in trials_in(study)]
    assert len(states) == 9 and set(states) == {"COMPLETE", "PRUNED"}
    for name in ("history.png", "importance.png", "trials.csv", "report.html"):
        assert (study / name).stat().st_size > 500
    board = EventAccumulator(str(study / "tensorboard/trial0")).Reload()
    assert board.Scalars("cv/life_mape")[0].value == pytest.approx(trials_in(study)[0].value)
    assert board.PluginTagToContent("hparams")


def test_the_best_config_is_ready_to_train(study, tmp_path):
    words = ["--config-dir", str(study), "--config-name", "best", f"hydra.run.dir={tmp_path}"]
    assert main(["train", *words]) == 0
    best = min((t for t in trials_in(study) if t.state.name == "COMPLETE"), key=lambda t: t.value)
    config = batdl.Run(tmp_path).setup.config
    assert config.model.training.optimizer.lr == best.params["model.training.optimizer.lr"]
    assert config.data.n_cells == 24


def test_a_killed_study_resumes_as_if_it_had_not_stopped(study, tmp_path):
    command = Forked("train", "-m", *STUDY, f"hydra.sweep.dir={tmp_path}", budget(50))
    command.wait_for(tmp_path / "tensorboard/trial1")
    time.sleep(0.1)  # into the next trial
    command.finish(signal.SIGKILL)
    assert main(["train", f"resume={tmp_path}", budget(9)]) == 0
    assert outcomes(tmp_path) == outcomes(study)


@pytest.mark.parametrize(
    ("word", "term"),
    [
        ("early_cycles=50", "config"),
        ("callbacks=early_stopping", "list of callbacks"),
        ("trainer.max_epochs=3", "list of Trainer arguments"),
    ],
)
def test_a_study_refuses_trials_scored_on_other_terms(word, term, study, capsys):
    assert sweep(study, 10, *STUDY, word) == 1
    assert f"began with another {term}" in capsys.readouterr().err


def test_no_trial_sees_a_test_cell(demo, tmp_path, monkeypatch):
    seen, predict, fit = set(), Model.predict_views, Model.fit_examples

    def spy_predict(model, views):
        seen.update(view.cell_id for view in views)
        return predict(model, views)

    def spy_fit(model, train, val, context):
        seen.update(example.cell.cell_id for example in (*train, *val))
        return fit(model, train, val, context)

    monkeypatch.setattr(Model, "predict_views", spy_predict)
    monkeypatch.setattr(Model, "fit_examples", spy_fit)
    assert sweep(tmp_path, 1, *STUDY) == 0
    (fold,) = splits.random(demo[:24], 0)
    assert seen == {cell.cell_id for cell in (*fold.train, *fold.val)}


def test_a_trials_score_is_the_mean_over_the_ages(tmp_path):
    def score(ages):
        words = [*small_run("mean"), "sweep=optuna", "early_cycles=20,30", f"ages={ages}"]
        folder = tmp_path / ages.strip("[]").replace(",", "-")
        assert sweep(folder, 1, *words) == 0
        return trials_in(folder)[0].value

    assert score("[100,500]") == pytest.approx((score("[100]") + score("[500]")) / 2)


def test_failed_trials_do_not_end_a_study_given_on_the_command_line(tmp_path):
    space = [
        "sweep=optuna",
        "hydra.sweeper.sampler=grid",
        "model.training.optimizer.lr=1e9,-1,0.01",
    ]
    assert sweep(tmp_path, 30, *small_run(), *space) == 0
    assert [trial.state.name for trial in trials_in(tmp_path)] == ["FAIL", "FAIL", "COMPLETE"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["sweep=optuna"], "search space is empty"),
        (["sweep=optuna", "seed=1,2"], "cannot search over seed"),
        (["sweep=optuna", "model.nett=1,2"], "no key 'model.nett'"),
        (["sweep=optuna", "model.training.optimizer.lr=-1,-2"], "No trial succeeded"),
        (["sweep=tm_seq2seq", "hydra.sweeper.objective=mape"], "no metric mape"),
        (["sweep=tm_seq2seq", "hydra.sweeper.storage=nonsense"], "Cannot open the study"),
    ],
)
def test_a_study_that_cannot_work_says_why(words, message, tmp_path, capsys):
    assert sweep(tmp_path, 2, *small_run(), *words) == 1
    assert message in capsys.readouterr().err


@given(st.sampled_from(["tpe", "random", "grid"]), st.integers(0, 99))
def test_a_finite_space_is_covered_without_a_repeat(sampler, seed):
    space, trials = Space.parse({"a": "range(1,7,2)", "b": "choice([1,2],x)"}, []), []
    while point := space.propose(sampler, seed, trials):
        trials.append(
            optuna.trial.create_trial(params=point, distributions=space.distributions, value=1.0)
        )
    found = sorted(tuple(trial.params.values()) for trial in trials)
    assert found == [(a, b) for a in (1, 3, 5) for b in ("[1,2]", "x")]


@pytest.mark.parametrize("name", SPACES)
def test_every_search_space_builds_models(name):
    params = OmegaConf.load(CONF / "sweep" / f"{name}.yaml").hydra.sweeper.params
    space = Space.parse(params, [f"sweep={name}"])
    for point in (space.corner(), space.propose("random", 0, [])):
        assert isinstance(build_model(compose(space.overrides(point)).config), Model)
