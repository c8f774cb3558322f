from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import batdl
from batdl.cell import CAPACITY, Channel
from batdl.evaluation.splits import protocol_cv
from batdl.models.campaign_transformer.model import CampaignTransformer
from batdl.models.remaining_life import RemainingLife
from papers import perturbations
from tests.campaigns import lab_cells, law_life
from tests.support import assert_same_forecasts


def fit(cells, **settings):
    return RemainingLife(folds=3, trees=24, **settings).fit(cells)


def errors(model, cells, age):
    """Each forecast's error as a share of life, and whether its interval holds the life."""
    alive = [cell for cell in cells if (model.fade(cell).life or 0) > age]
    pairs = zip(model.predict([cell.until(age) for cell in alive]), alive, strict=True)
    rows = [(f.life, f.life_low, f.life_high, model.fade(cell).life) for f, cell in pairs]
    life, low, high, observed = np.array(rows).T
    return life / observed - 1, (low <= observed) & (observed <= high)


@pytest.fixture(scope="module")
def cells():
    return lab_cells(50, scatter=0.12)


@pytest.fixture(scope="module")
def model(cells):
    return fit(cells[:30])


@pytest.mark.parametrize(("age", "most"), [(37, 0.1), (200, 0.06), (412, 0.04)])
def test_it_is_accurate_and_calibrated_at_any_age(model, cells, age, most):
    error, inside = errors(model, cells[30:], age)
    assert np.abs(error).mean() < most
    assert inside.mean() >= 0.8


@settings(max_examples=12)
@given(st.integers(30, 49), st.floats(0.01, 0.99))
def test_the_life_lies_ahead_and_the_curve_runs_on_from_the_last_measurement(
    model, cells, index, share
):
    cell = cells[index].until(share * model.fade(cells[index]).life)
    (forecast,), last = model.predict([cell]), cell[CAPACITY].cycle[-1]
    assert last == forecast.age < forecast.life_low < forecast.life < forecast.life_high
    assert forecast.capacity_at(last + 1) == pytest.approx(cell[CAPACITY].values[-1], abs=0.008)
    assert forecast.life_at(0.8) == pytest.approx(forecast.life, abs=1.01)
    assert np.all(forecast.capacity_low_Ah <= forecast.capacity_high_Ah)


def test_the_interval_narrows_with_age(model, cells):
    def width(share):
        cut = [cell.until(share * model.fade(cell).life) for cell in cells[30:]]
        return np.median([f.life_high - f.life_low for f in model.predict(cut)])

    assert np.all(np.diff([width(share) for share in (0.05, 0.5, 0.75, 0.95)]) < 0)


def test_nothing_after_a_cells_age_reaches_its_score(cells, tmp_path):
    def changed(cell):
        later = {
            name: Channel(each.cycle, np.where(each.cycle > 200, 0.97, 1) * each.values)
            for name, each in cell.channels.items()
        }
        return replace(cell, channels=later)

    roles = ["train"] * 10 + ["primary"] * 3
    marked = [replace(c, published_set=role) for c, role in zip(cells, roles, strict=False)]
    tables = []
    for name, test in (("same", marked[10:]), ("changed", map(changed, marked[10:]))):
        batdl.write_store([*marked[:10], *test], tmp_path / f"{name}.h5")
        words = (
            "model=remaining_life",
            "model.trees=4",
            "split=paper",
            "ages=[150,200]",
            "logger=none",
        )
        run = batdl.train(
            *words, "data=file", f"data.path={tmp_path / name}.h5", out=tmp_path / name
        )
        assert list(run.metrics) == ["primary@150", "primary@200"]
        tables.append(run.predictions)
    assert (tables[0].cycle_life != tables[1].cycle_life).all()
    for column in ("predicted_life", "life_low", "life_high"):
        np.testing.assert_array_equal(tables[0][column], tables[1][column])


@pytest.mark.parametrize(("age", "most"), [(90, 0.03), (400, 0.015)])
def test_one_more_cycle_a_pause_or_a_noisy_reading_moves_it_little(model, cells, age, most):
    def noisy(cell):
        values = cell[CAPACITY].values - 0.015 * (cell[CAPACITY].cycle == age)
        return replace(
            cell, channels={**cell.channels, CAPACITY: Channel(cell[CAPACITY].cycle, values)}
        )

    some = cells[30:37]
    before = np.array([f.life for f in model.predict([cell.until(age) for cell in some])])
    for changed in (
        [cell.until(age + 1) for cell in some],
        [noisy(cell).until(age) for cell in some],
        [perturbations.paused(cell, age - 3).until(age) for cell in some],
    ):
        assert np.abs([f.life for f in model.predict(changed)] / before - 1).mean() < most


def test_the_first_cells_to_die_do_not_drag_the_rest_down(cells):
    model = fit([cell.until(600) for cell in cells])
    error, inside = errors(model, cells, 600)
    assert len(error) > 30
    assert abs(np.median(error)) < 0.05
    assert inside.mean() >= 0.8


def test_with_no_finished_cell_it_extrapolates_and_says_so(model, cells):
    young = [cell.until(250) for cell in cells[:10]]
    bare = fit(young)
    for alone, taught in zip(bare.predict(young), model.predict(young), strict=True):
        assert (alone.extrapolated, taught.extrapolated) == (True, False)
        assert alone.life_high - alone.life_low > 5 * (taught.life_high - taught.life_low)
    assert errors(bare, cells[:10], 250)[1].all()
    assert not bare.backtest()


@pytest.mark.parametrize(("finished", "running"), [(0, 1), (1, 0), (1, 3), (2, 0), (3, 1)])
def test_a_handful_of_cells_gives_an_answer_that_survives_saving(
    cells, finished, running, tmp_path
):
    model = fit(cells[:finished] + [cell.until(120) for cell in cells[10 : 10 + running]])
    model.save(tmp_path / "model")
    loaded, probe = batdl.load_model(tmp_path / "model"), [cells[40].until(300)]
    assert_same_forecasts(model.predict(probe), loaded.predict(probe))
    assert errors(loaded, cells[40:41], 300)[1].all()
    assert loaded.plots()


def test_check_ups_in_days():
    cells = lab_cells(30, every=45.5, unit="days")
    error, _ = errors(model := fit(cells[:20]), cells[20:], 300)
    assert np.abs(error).mean() < 0.05
    assert model.predict([cells[0].until(50)])[0].age == 45.5
    assert "only once" in model.check(cells[0].until(10))[0]


def test_a_finished_cell_gets_its_own_life_and_a_planned_one_its_conditions(model, cells):
    done, planned = model.predict([cells[30], cells[30].until(0)])
    assert done.life == done.life_low == model.fade(cells[30]).life
    assert planned.life == pytest.approx(law_life(25), rel=0.15)


def test_the_backtest_is_of_finished_cells_while_they_lived(model, cells):
    lives = {cell.cell_id: model.fade(cell).life for cell in cells[:30]}
    rows = model.backtest()
    assert {row.cell_id for row in rows} == set(lives)
    assert all(row.age < row.observed_life == pytest.approx(lives[row.cell_id]) for row in rows)
    assert np.mean([row.life_low <= row.observed_life <= row.life_high for row in rows]) > 0.85


def test_a_cell_that_is_met_again_counts_once_and_another_of_its_name_does_not(cells):
    first = fit([*cells[:3], cells[3].until(200)])
    grown = first.updated([cells[3], replace(cells[4], cell_id="c0")])
    assert {row.cell_id for row in grown.backtest()} == {"c0 (earlier)", "c0", "c1", "c2", "c3"}
    assert {row.cell_id for row in first.backtest()} == {"c0", "c1", "c2"}


def test_a_cell_unlike_its_peers_is_described_and_an_old_one_is_not(model, cells):
    fast = perturbations.scaled(cells[30], lambda cycle: 1 - 1e-3 * cycle).until(100)
    old = cells[35].until(model.fade(cells[35]).life - 20)
    strange, usual = model.predict([fast, old])
    assert "loss of capacity is 10." in strange.out_of_domain
    assert usual.out_of_domain == ""


def test_wrappers_name_the_way_that_suits_it(model, cells):
    with pytest.raises(batdl.BatdlError, match="batdl forecast --model"):
        batdl.adapt(model, cells[30:])
    with pytest.raises(batdl.BatdlError, match="intervals=none"):
        batdl.create_model("remaining_life", "intervals=conformal")


def test_on_real_cells_it_beats_extra_trees_on_capacity(mirror):
    fold = protocol_cv(batdl.load_data("hust"), 0, folds=3)[0]
    error, inside = errors(fit(fold.train), fold.tests["test"], 800)
    assert np.abs(error).mean() < 0.044
    assert inside.mean() >= 0.8


def test_with_few_finished_cells_the_network_answers_alone(cells):
    lab, young = [*cells[:5], *(cell.until(300) for cell in cells[5:12])], [cells[6].until(300)]
    ours, network = (
        each.fit(lab).predict(young)[0] for each in (RemainingLife(), CampaignTransformer())
    )
    np.testing.assert_allclose(ours.life_quantiles, network.life_quantiles, rtol=1e-4)


def test_with_many_the_regression_reads_what_the_network_cannot(model, cells):
    """Here a cell's resistance tells of its life long before its capacity does."""
    alone = errors(CampaignTransformer().fit(cells[:30]), cells[30:], 37)[0]
    assert np.abs(errors(model, cells[30:], 37)[0]).mean() < 0.75 * np.abs(alone).mean()


def test_a_new_batch_gets_a_wider_interval(model, cells):
    young = cells[30].until(200)
    usual, new = model.predict([young, replace(young, batch="next year")])
    assert new.life_high / new.life_low > 1.1 * usual.life_high / usual.life_low


def test_the_backtest_cuts_a_record_before_it_repairs_or_smooths_it(cells):
    """Three low rows are a dip to be repaired only for one who sees the rows after them."""
    first = fit(cells[:5])
    age = min(row.age for row in first.backtest() if row.cell_id == "c0")
    capacity = cells[0][CAPACITY]
    dipped = capacity.values - 0.06 * ((age - 3 < capacity.cycle) & (capacity.cycle <= age))
    cell = replace(cells[0], channels={CAPACITY: Channel(capacity.cycle, dipped)})
    model = fit([cell, *cells[1:5]])
    (row,) = [row for row in model.backtest() if (row.cell_id, row.age) == ("c0", age)]
    assert row.life == pytest.approx(model.predict([cell.until(age)])[0].life, rel=1e-4)


def test_the_order_of_the_cells_changes_nothing(cells):
    young = [cells[40].until(200)]
    assert_same_forecasts(fit(cells[:10]).predict(young), fit(cells[9::-1]).predict(young))
