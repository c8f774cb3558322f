from dataclasses import replace

import numpy as np
import pytest

import batdl
from batdl.cell import CAPACITY, CAPACITY_CURVE, Cell, Channel
from batdl.evaluation.metrics import Truth, score
from batdl.forecast import first_crossing
from papers import perturbations
from tests.support import assert_same_forecasts, quick


def ensemble(*overrides):
    return batdl.create_model("ensemble", *quick("ensemble"), *overrides)


def scored(model, cells):
    return score(model.predict(cells), [Truth.of(c, model.early_cycles, 0.8) for c in cells])


def lives(model, cells):
    return np.array([forecast.life for forecast in model.predict(cells)])


def facts(model):
    return dict(model.plots()[0].rows)


@pytest.fixture(scope="module")
def model(demo):
    return ensemble().fit(demo[:24])


@pytest.fixture(scope="module")
def on_real_cells(severson):
    train, primary = ([c for c in severson if c.published_set == s] for s in ("train", "primary"))
    return batdl.create_model("ensemble").fit(train), primary


def test_life_interval_curve_band_and_knee_agree(model, demo):
    for each in model.predict(demo[24:]):
        assert each.life_low < each.life < each.life_high
        edges = each.capacity_low_Ah, each.capacity_Ah, each.capacity_high_Ah
        assert np.all(np.diff(edges, axis=0) >= 0)
        ends = [first_crossing(each.cycle, edge, 0.8 * each.nominal_Ah) for edge in edges]
        np.testing.assert_allclose(ends, [each.life_low, each.life, each.life_high], atol=1)
        assert 100 < each.knee_cycle < each.life
        assert np.all(np.diff([each.life_at(f) for f in (0.9, 0.85, 0.8, 0.7, 0.6, 0.5)]) > 0)


def test_it_beats_the_mean_and_finds_the_knee(model, demo):
    cells, mean = demo[24:], batdl.create_model("mean").fit(demo[:24])
    assert scored(model, cells)["life_mape"] < scored(mean, cells)["life_mape"] / 2
    own = model.own_metrics(model.predict(cells), [model.example(c).fade for c in cells])
    assert own["knee_mape"] < 15
    assert own["band_coverage"] > 0.8


def test_the_drivers_add_up_to_the_gap_from_one_typical_life(model, demo):
    near = model.predict(demo[:24])
    typical = [np.log(f.life) - sum(f.drivers.values()) for f in near]
    assert np.ptp(typical) < 0.05 * np.ptp([np.log(f.life) for f in near])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda c: perturbations.scaled(c, lambda n: 0.93 + 0 * n), "its first capacity is 9"),
        (lambda c: perturbations.shifted(c, lambda n: 0 * n - 0.08), "its discharge voltage"),
        (lambda c: perturbations.scaled(c, lambda n: 1 - 5e-6 * n**2), "loss of capacity is"),
    ],
)
def test_a_strange_cell_gets_a_reason_and_a_wider_interval(change, words, model, demo):
    usual, strange = model.predict([demo[3], change(demo[3])])
    assert usual.out_of_domain == ""
    assert words in strange.out_of_domain
    assert strange.life_high / strange.life > 1.1 * usual.life_high / usual.life


def test_a_new_batch_widens_the_interval_and_leaves_the_life(model, demo):
    usual, new = model.predict([demo[3], replace(demo[3], batch="next year")])
    assert new.life == pytest.approx(usual.life)
    assert new.life_low < usual.life_low < usual.life_high < new.life_high


def test_a_rest_is_reported(model, demo):
    assert "as after a rest, at cycle 50" in model.view(perturbations.paused(demo[0], 50)).notes[0]


def test_it_has_four_plots_for_the_report(model):
    assert len({plot.title for plot in model.plots()}) == 4


def test_whether_to_read_curves_is_decided_at_fit(model, demo, tmp_path, caplog):
    bare = [cell.until(None, [CAPACITY]) for cell in demo]
    assert facts(model)["discharge curves"] == "read"

    alone = ensemble().fit(demo[:2] + bare[2:12])
    alone.save(tmp_path / "model")
    assert facts(alone)["discharge curves"] == "not read"
    forecasts = batdl.load_model(tmp_path / "model").predict(bare[24:])
    assert_same_forecasts(forecasts, alone.predict(demo[24:]))
    assert CAPACITY_CURVE not in ensemble("model.curves=false").fit(demo[:4]).inputs_read[0]

    assert CAPACITY_CURVE in ensemble().fit(demo[:8] + bare[8:9]).inputs_read[0]
    assert f"Left out {demo[8].cell_id}: the model learns from curves" in caplog.text


def with_curves(cell, change):
    return replace(cell, channels={**cell.channels, CAPACITY_CURVE: change(cell[CAPACITY_CURVE])})


def in_another_window(cell):
    return with_curves(cell, lambda curves: replace(curves, voltage_V=curves.voltage_V + 1.2))


@pytest.mark.parametrize(
    "change",
    [
        lambda cell: cell.without([CAPACITY_CURVE]),
        lambda cell: with_curves(cell, lambda curves: curves.rows(curves.cycle == curves.cycle[0])),
        in_another_window,
    ],
    ids=["none", "one", "another window"],
)
def test_a_cell_without_curves_to_read_is_forecast_with_a_warning(change, model, demo):
    before, usual, odd, after = model.predict([demo[24], demo[3], change(demo[3]), demo[25]])
    assert "without discharge curves" in odd.out_of_domain and not usual.out_of_domain
    assert odd.life_low < usual.life < odd.life_high
    assert odd.life_high / odd.life_low > usual.life_high / usual.life_low
    np.testing.assert_allclose([before.life, after.life], lives(model, demo[24:26]))


def test_one_odd_voltage_window_does_not_stop_the_training(demo):
    fitted = ensemble().fit([in_another_window(demo[0]), *demo[1:7]])
    np.testing.assert_equal(fitted.domain.voltage_V, demo[1][CAPACITY_CURVE].voltage_V)


def test_cells_that_outlive_their_forecasts_raise_them(demo):
    finished, twins = demo[:9], []
    for cell in finished:  # the same early cycles, and no end in sight at twice the life
        cycle = np.arange(1, 2 * len(cell[CAPACITY]))
        capacity = Channel(cycle, cell[CAPACITY].at(np.minimum(cycle, 100)))
        twins.append(replace(cell, channels={**cell.channels, CAPACITY: capacity}))
    stopped = [cell.until(105) for cell in demo[9:12]]
    plain, raised, early = (ensemble().fit(finished + more) for more in ([], twins, stopped))
    assert np.median(lives(raised, finished) / lives(plain, finished)) > 1.25
    np.testing.assert_allclose(lives(early, finished), lives(plain, finished), rtol=0.08)
    assert "9 censored" in facts(raised)["training cells"]


def sloping_cell(index):
    """3 Ah between 4.2 and 2.5 V, with a fade that slows down and no sign of it in the shape."""
    rng, voltage = np.random.default_rng(index), np.linspace(4.2, 2.5, 120)
    life = 150 + rng.lognormal(6.6, 0.5)
    cycle = np.arange(1, int(1.1 * life))
    capacity = 3 * (1 - 0.2 * (cycle / life) ** 0.7 + rng.normal(0, 3e-4, len(cycle)))
    curves = capacity[:100, None] / (1 + np.exp((voltage - 3.65) / 0.15))
    curves += rng.normal(0, 3e-4, curves.shape)
    channels = {CAPACITY: Channel(cycle, capacity)}
    return Cell(
        f"c{index}", 3.0, channels | {CAPACITY_CURVE: Channel(cycle[:100], curves, voltage)}
    )


def test_another_chemistry_with_no_knee():
    cells = [sloping_cell(index) for index in range(40)]
    model = ensemble().fit(cells[:25])
    scores = scored(model, cells[25:])
    assert scores["life_mape"] < 10
    assert scores["soh_rmse"] < 1
    assert {forecast.knee_cycle for forecast in model.predict(cells[25:])} == {None}


@pytest.mark.parametrize(("count", "early_cycles"), [(3, 100), (6, 10)])
def test_few_cells_give_wide_intervals(count, early_cycles, demo):
    model = ensemble(f"early_cycles={early_cycles}").fit(demo[::3][:count])
    scores = scored(model, demo[18:])
    assert scores["coverage"] >= 0.75
    assert scores["interval_width"] > 0.4


def test_identical_cells_give_their_own_life(demo):
    copies = [replace(demo[0], cell_id=str(index)) for index in range(4)]
    model = ensemble().fit(copies)
    same, other = model.predict([demo[0], demo[20]])
    assert same.life == pytest.approx(model.example(demo[0]).life, rel=0.01)
    assert other.out_of_domain


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("model.folds=1", "folds must be"),
        ("model.members.process_all.local=[colour]", "Choose from: first_capacity"),
        ("model.members.linear_capacity.unless=[colour]", "unless must be a list of blocks"),
        ("model.members.trees.trees=0", "positive whole number"),
        ("model.members.trees.near=-1", "zero or more"),
        ("+model.members.extra=3", "model.members.extra"),
    ],
)
def test_bad_settings_are_named(override, words):
    with pytest.raises(batdl.BatdlError, match=words):
        batdl.create_model("ensemble", override)


def test_a_member_can_be_switched_off(demo):
    model = batdl.create_model("ensemble", "model.members.linear_pattern=null", "model.folds=2")
    assert "linear_pattern" not in [row[0] for row in model.fit(demo[:6]).plots()[1].rows]


def test_it_beats_seversons_discharge_model_on_the_primary_cells(on_real_cells):
    scores = scored(*on_real_cells)
    assert scores["life_rmse"] < 86
    assert scores["life_mape"] < 10.1
    assert scores["coverage"] >= 0.85


@pytest.mark.parametrize(
    ("kind", "most"),
    [("voltage", 0.01), ("pause", 0.03), ("cycles", 0.02), ("Q(V)", 0.02), ("chamber", 0.07)],
)
def test_real_cells_survive_what_differs_between_campaigns(kind, most, on_real_cells):
    model, cells = on_real_cells[0], on_real_cells[1][::6]
    changes = [f for name, f in perturbations.PERTURBATIONS.items() if name.startswith(kind)]
    moved = [lives(model, [change(c) for c in cells]) / lives(model, cells) for change in changes]
    assert np.abs(np.array(moved) - 1).mean(axis=1).max() < most
