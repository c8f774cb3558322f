"""`intervals=conformal` and `batdl adapt`, which work on any model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import batdl
from batdl.cli.main import main
from batdl.models.baselines import MeanModel
from batdl.models.wrappers.adapted import adapt
from batdl.models.wrappers.conformal import Conformal
from batdl.training.context import Context
from batdl.uncertainty.batch_shift import batch_shift
from batdl.uncertainty.calibration import assign_folds, conformal_bound
from papers import perturbations
from tests.support import assert_same_forecasts, capacity_cell, quick


def fit(name, cells, *overrides):
    return batdl.create_model(name, *quick(name), *overrides).fit(cells, context=Context(seed=1))


def living(life, **facts):
    return capacity_cell(1 - 0.2 * np.arange(1, life + 20) / (life - 0.5), **facts)


def outliving(model, cells, factor):
    return [replace(cell, cycle_life=factor * model.example(cell).life) for cell in cells]


@pytest.mark.parametrize("count", [3, 9, 19, 40])
def test_the_bound_holds_nine_in_ten_new_errors(count):
    errors = np.random.default_rng(0).normal(size=(1500, count + 1))
    held = np.mean([abs(row[0]) <= conformal_bound(row[1:]) for row in errors])
    assert held == pytest.approx(0.9, abs=0.025)


@given(st.lists(st.sampled_from("abcdefgh"), min_size=3, max_size=30), st.integers(2, 8))
def test_every_fold_has_cells_and_leaves_some(protocols, folds):
    examples = [MeanModel().example(living(150, protocol=name)) for name in protocols]
    fold = assign_folds(examples, folds, seed=0)
    assert 2 <= len(np.bincount(fold)) <= folds
    assert np.bincount(fold).min() >= 1


def test_replicates_share_a_fold(demo):
    fold = assign_folds([MeanModel().example(cell) for cell in demo], 5, seed=0)
    assert np.all(fold.reshape(-1, 3) == fold[::3, None])


def test_the_interval_of_the_mean_by_hand():
    lives = np.arange(500, 1400, 100)
    model = Conformal(model=MeanModel(), folds=9).fit([living(life) for life in lives])
    (forecast,) = model.predict([living(700)])
    factor = 950 / 500  # the worst of nine: the shortest life, forecast by the mean of the others
    np.testing.assert_allclose(
        [forecast.life_low, forecast.life_high], [900 / factor, 900 * factor]
    )
    edge = np.interp(forecast.life_low, forecast.cycle, forecast.capacity_low_Ah)
    assert edge == pytest.approx(0.8, abs=1e-3)


@pytest.mark.parametrize("name", ["tm_seq2seq", "variance"])
def test_any_model_gets_an_interval_and_keeps_its_forecast(name, demo, tmp_path):
    plain = fit(name, demo[:21], "early_cycles=50")
    wrapped = fit(name, demo[:21], "early_cycles=50", "intervals=conformal", "intervals.folds=3")
    wrapped.save(tmp_path / "model")
    forecasts = batdl.load_model(tmp_path / "model").predict(demo[21:])
    bounds = dict.fromkeys(["life_low", "life_high", "capacity_low_Ah", "capacity_high_Ah"])
    assert_same_forecasts([replace(f, **bounds) for f in forecasts], plain.predict(demo[21:]))
    lives = [plain.example(cell).life for cell in demo[21:]]
    inside = [f.life_low <= life <= f.life_high for f, life in zip(forecasts, lives, strict=True)]
    assert np.mean(inside) > 0.6
    assert all(np.all(f.capacity_low_Ah <= f.capacity_high_Ah) for f in forecasts)
    assert len(wrapped.exhibits()) == len(plain.exhibits()) + 1


@pytest.mark.parametrize("name", ["ensemble", "median_curve", "lstm_encoder_decoder"])
def test_the_wrapper_reads_what_its_model_reads(name, demo):
    inner = batdl.create_model(name, "early_cycles=40")
    wrapped, short = Conformal(model=inner), demo[0].until(8)
    for fact in ("needs", "reads", "early_life", "uses_censored", "early_cycles"):
        assert getattr(wrapped, fact) == getattr(inner, fact)
    assert wrapped.why_not_train(short) == inner.why_not_train(short)
    assert [len(c) for c in wrapped.view(demo[0]).channels.values()] == [
        len(c) for c in inner.view(demo[0]).channels.values()
    ]


def test_too_few_cells_to_cross_validate(demo):
    with pytest.raises(batdl.BatdlError, match="Too few cells for intervals=conformal"):
        fit("variance", demo[:3], "intervals=conformal")


def test_a_plain_shift_is_taken_nearly_whole_and_a_doubtful_one_is_not():
    assert batch_shift(np.array([0.5, 0.52, 0.48]))[0] == pytest.approx(0.5, rel=0.05)
    assert batch_shift(np.array([0.35, -0.3, 0.1]))[0] == 0
    assert batch_shift(np.array([0.01, -0.02, 0.6, 0.03, 0.0]))[0] == 0


@pytest.mark.parametrize(("shared", "most"), [(0.0, 1.02), (0.2, 0.6)])
def test_adapting_costs_little_without_a_shift_and_gains_with_one(shared, most):
    errors = shared + 0.07 * np.random.default_rng(0).standard_t(4, size=(60, 25))
    shifts = np.array([[batch_shift(batch[:5])[0]] for batch in errors])
    assert np.abs(errors[:, 5:] - shifts).mean() < most * np.abs(errors[:, 5:]).mean()


@pytest.mark.parametrize("name", ["ensemble", "tm_seq2seq"])
@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_adapting_finds_a_campaigns_factor(name, factor, demo):
    model = fit(name, demo[:21])
    before = model.predict(demo[21:])
    campaign = [
        replace(c, cycle_life=factor * f.life) for c, f in zip(demo[21:], before, strict=True)
    ]
    for old, new in zip(before, adapt(model, campaign[:4]).predict(campaign), strict=True):
        assert new.life == pytest.approx(factor * old.life, rel=0.02)
        assert new.life_at(0.8) == pytest.approx(new.life, abs=1.01)
        np.testing.assert_array_equal(new.capacity_Ah[:90], old.capacity_Ah[:90])
        if old.points is not None:
            assert new.points[-1] == pytest.approx(new.life)
        else:
            assert new.life_low < new.life < new.life_high
            assert new.capacity_at(new.knee_cycle) == pytest.approx(
                old.capacity_at(old.knee_cycle), 1e-3
            )
    assert_same_forecasts(before, model.predict(demo[21:]))


def test_after_adapting_the_campaign_is_in_domain_and_others_are_not(demo, tmp_path):
    model = fit("ensemble", demo[:21])
    new, other = (
        [perturbations.shifted(cell, lambda n, v=volts: v + 0 * n) for cell in demo[:3]]
        for volts in (-0.06, 0.06)
    )
    assert all(forecast.out_of_domain for forecast in model.predict(new))
    adapt(model, new).save(tmp_path / "model")
    warned = [bool(f.out_of_domain) for f in batdl.load_model(tmp_path).predict(new + other)]
    assert warned == [False] * 3 + [True] * 3


def test_the_adapt_command(demo, tmp_path, capsys):
    model = fit("variance", demo[:21], "intervals=conformal")
    model.save(tmp_path / "old")
    batdl.write_store([*outliving(model, demo[21:25], 1.5), demo[25].until(150)], tmp_path / "5.h5")
    batdl.write_store(demo[21:23], tmp_path / "2.h5")

    def run(command, source, store, out):
        return main(
            [command, *(str(tmp_path / p) for p in (source, store)), f"--out={tmp_path / out}"]
        )

    assert run("adapt", "old", "5.h5", "new") == 0
    shown = capsys.readouterr()
    assert "every life is multiplied by 1." in shown.out
    assert f"Left out {demo[25].cell_id}" in shown.err and "simulated" in shown.err
    assert run("predict", "new/model", "2.h5", "out") == 0
    table = pd.read_csv(tmp_path / "out" / "predictions.csv")
    factor = batdl.load_model(tmp_path / "new").factor
    assert factor == pytest.approx(1.5, rel=0.2)
    before = np.array([forecast.life for forecast in model.predict(demo[21:23])])
    np.testing.assert_allclose(table.predicted_life, factor * before)
    assert (table.life_low < table.predicted_life).all()

    assert run("adapt", "old", "5.h5", "new") == 1
    assert "holds a model already" in capsys.readouterr().err
    assert run("adapt", "old", "2.h5", "few") == 1
    assert "Adapting needs 3 cells" in capsys.readouterr().err
    assert not (tmp_path / "few").exists()
