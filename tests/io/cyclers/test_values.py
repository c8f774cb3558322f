from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batdl.io.cyclers import values


@given(st.lists(st.integers(0, 10**10), min_size=1, max_size=5))
def test_durations_in_every_spelling(milliseconds):
    spans = [timedelta(milliseconds=each) for each in milliseconds]
    for style in ("{d}d {h}:{m}:{s}", "{d} days {h}:{m}:{s}", "{d}.{h}:{m}:{s}", "{H}:{m}:{s}"):
        cells = [
            style.format(
                d=span.days,
                h=f"{span.seconds // 3600:02}",
                H=span // timedelta(hours=1),
                m=f"{span.seconds // 60 % 60:02}",
                s=f"{span.total_seconds() % 60:06.3f}",
            )
            for span in spans
        ]
        seconds = values.durations(pa.array([*cells, None]))
        np.testing.assert_allclose(seconds, [*np.divide(milliseconds, 1e3), np.nan], atol=1e-6)


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_with_grouped_thousands(number, marks):
    cell = f"{number:,.4f}".translate(str.maketrans(",.", marks))
    read = values.numbers(pa.array([cell, "x", None]), marks[1])
    np.testing.assert_allclose(read, [number, np.nan, np.nan], atol=1e-4)


@given(st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)))
def test_dates_in_either_order(moment):
    moment = moment.replace(microsecond=0, tzinfo=UTC)
    for style in ("%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%y %X", "%d-%b-%y %X"):
        cell = moment.strftime(style)
        assert moment.timestamp() in values.timestamps(cell)
        assert values.times_of_day(pa.array([cell]))[0] == moment.timestamp() % 86400


@pytest.mark.parametrize(
    ("cells", "mark"), [(["1,234", "0.5"], "."), (["1.234", "0,5"], ","), (["3,300", "7"], ",")]
)
def test_the_decimal_mark_follows_the_unambiguous_cells(cells, mark):
    assert values.decimal_mark(cells) == mark
