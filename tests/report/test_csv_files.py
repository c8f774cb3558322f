import numpy as np
import pandas as pd

from batdl.evaluation.metrics import Truth
from batdl.evaluation.results import Record
from batdl.forecast import Forecast
from batdl.preprocess.labels import Fade
from batdl.report.csv_files import prediction_columns, write_columns, write_curves


def test_any_name_and_fractional_ages_come_back_from_both_files(tmp_path):
    names = ['a "b", 50%s\n电池', "=1+1"]
    ages, capacity = np.array([0.25, 1234.5678]), np.array([1.2345678, 0.001234567])
    truth = Truth(Fade(ages, capacity, 0.8, None))
    forecasts = [Forecast(n, 1, 100 / 3, ages, capacity, age=10.5, age_unit="days") for n in names]
    records = [Record("predict", 0, 0, forecast, truth) for forecast in forecasts]
    write_columns(prediction_columns(records), tmp_path / "predictions.csv", simulated=False)
    write_curves(records, tmp_path / "curves.csv", simulated=True)

    rows, curves = (pd.read_csv(tmp_path / name) for name in ("predictions.csv", "curves.csv"))
    assert rows.cell_id.tolist() == curves.cell_id.unique().tolist() == [names[0], "'=1+1"]
    np.testing.assert_allclose(rows.remaining_life, 100 / 3 - 10.5, rtol=1e-12)
    assert rows.cycle_life.isna().all() and "life_low" not in rows and "simulated" not in rows
    assert set(rows.age_unit) == set(curves.age_unit) == {"days"} and curves.simulated.all()
    np.testing.assert_allclose(curves[["cycle", "capacity_Ah"]][:2].T, [ages, capacity], rtol=1e-6)


def test_curves_from_several_ages_are_told_apart(tmp_path):
    ages, capacity = np.array([1, 900]), np.array([1.0, 0.8])
    forecast, truth = Forecast("a", 1, 900, ages, capacity), Truth(Fade(ages, capacity, 0.8, 900))
    records = [Record(name, 0, 0, forecast, truth) for name in ("test@400", "test@800")]
    write_curves(records, tmp_path / "curves.csv", simulated=False)
    assert pd.read_csv(tmp_path / "curves.csv").set.tolist() == ["test@400"] * 2 + ["test@800"] * 2
