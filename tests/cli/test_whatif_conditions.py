import numpy as np
import pandas as pd
import pytest

from batdl.cli.main import main
from batdl.models.baselines import MeanModel
from batdl.models.remaining_life import RemainingLife
from batdl.preprocess.labels import observed_fade
from batdl.simulate.campaign import simulate_campaign

CELLS = simulate_campaign(1e4, 24)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    RemainingLife().fit(CELLS).save(folder / "conditions")
    MeanModel().fit(CELLS).save(folder / "mean")
    return folder


@pytest.fixture
def ask(saved, tmp_path):
    def run(*conditions, model="conditions", more=()):
        words = [f"--condition={condition}" for condition in conditions]
        return main(["whatif", str(saved / model), *words, *more, f"--out={tmp_path}/out"])

    return run


def test_planned_tests_are_set_beside_the_first_and_a_hotter_one_is_warned_of(ask, tmp_path):
    assert ask("temperature_C=25,45", "charge_rate_C=4.5", "electrolyte=A", "temperature_C=70") == 0
    rows = pd.read_csv(tmp_path / "out/predictions.csv")
    assert rows.cell_id.tolist() == [f"temperature_C={heat}" for heat in (25, 45, 70)]
    for row in rows[:2].itertuples():
        alike = [cell for cell in CELLS if cell.protocol == f"{row.temperature_C} °C, 4.5C, A"]
        assert row.life_low < np.mean([observed_fade(c, 0.8).life for c in alike]) < row.life_high
    np.testing.assert_allclose(rows.life_ratio, rows.predicted_life / rows.predicted_life[0])
    assert rows.life_ratio[1] < 0.9 and rows.out_of_domain.tolist() == [False, False, True]
    assert "25 to 45" in rows.out_of_domain_reason[2]


def test_a_condition_that_is_left_out_is_named(ask, capsys):
    assert ask("temperature_C=35") == 0
    assert "charge_rate_C, electrolyte" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("condition", "options", "message"),
    [
        ("temperature=35", {}, "Did you mean temperature_C?"),
        ("temperature_C=35C", {}, "must be a number"),
        ("temperature_C=nan", {}, "must be a number"),
        ("temperature_C", {}, "needs values"),
        ("electrolyte=Z", {}, "Choose from: electrolyte (A, B)"),
        ("temperature_C=35", {"model": "mean"}, "reads no test condition"),
        ("temperature_C=35", {"more": ["--time-scale=2"]}, "goes with --profile"),
    ],
)
def test_bad_requests_are_refused_with_a_remedy(condition, options, message, ask, tmp_path, capsys):
    assert ask(condition, **options) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
