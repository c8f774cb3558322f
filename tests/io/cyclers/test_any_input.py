"""One test, written in layouts drawn at random, reads the same; and damage never gives a crash."""

import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from batdl.cell import CAPACITY, MAX_TEMPERATURE
from batdl.errors import BatdlError
from batdl.io.importer import read_cells
from tests.io.cyclers.exports import (
    CAPACITIES,
    PLAIN,
    assert_capacities,
    clock_text,
    cycle,
    dates,
    read,
    series,
)

F = series([cycle(Ah, rows=15) for Ah in CAPACITIES])
I, V, T = F.current_A, F.voltage_V, F.temperature_C  # noqa: E741
CHOICES = [
    [{}, {"Cycle_Index": F.cycle}, {"循环次数": F.cycle}, {"Cyc#": 1}],
    [
        {"Test Time (s)": F.time_s},
        {"time/h": F.time_s / 3600},
        {"Total Time": F.time_s.map(clock_text)},
        {"Step Time [min]": F.step_s / 60},
        {"Date Time": dates(F)},
    ],
    [
        {"Current (A)": I},
        {"I/mA": -1e3 * I},
        {"Amps": I.abs()},
        {"电流/mA": 1e3 * I.abs(), "State": F.state},
    ],
    [{"Voltage (V)": V}, {"U [mV]": 1e3 * V}, {"Volts": 1e3 * V}],
    [{"Temp 1": T}, {"T (K)": T + 273.15}, {"Can temp. (middle)": T, "Ambient temp": 20}],
    [
        {},
        {"Capacity (mAh)": 1e3 * F.step_Ah},
        {"Ah": F.total_in - F.total_out},
        {"Q_chg": F.cycle_in, "Q_dis": F.cycle_out},
        {"AH-IN": F.total_in, "AH-OUT": F.total_out},
    ],
]


@given(
    parts=st.tuples(*(st.sampled_from(range(len(each))) for each in CHOICES)),
    order=st.randoms(use_true_random=False),
    marks=st.sampled_from([",.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gbk"]),
    title=st.sampled_from(["", "Cell 7\n\n"]),
    quoted=st.booleans(),
)
def test_any_layout_gives_the_same_cycles(
    parts, order, marks, encoding, title, quoted, tmp_path_factory
):
    columns = [
        item for each, part in zip(CHOICES, parts, strict=True) for item in each[part].items()
    ]
    order.shuffle(columns)
    lines = pd.DataFrame(dict(columns)).round(9).to_csv(sep=marks[0], decimal=marks[1], index=False)
    text = "".join(f'"{line}"\n' if quoted else f"{line}\r\n" for line in lines.splitlines())
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes((title + text).encode(encoding))
    cell = read(path)
    assert_capacities(cell)
    np.testing.assert_allclose(cell[MAX_TEMPERATURE].values, 31, atol=1e-3)


SOUND = [
    F[[*PLAIN, "state"]].assign(Ah=F.step_Ah)[:90].round(3).to_csv(index=False).encode(),
    b"cell_id,cycle,capacity_Ah,IR,note\n" + b"a,1,2,.1,x\na,2,1.9,,x\nb,1,2,.1,y\nb,9,1,.2,y\n",
    b"cycle;A1;B2\n0;2,0;2,1\n50;1,9;\n100;1,8;1,7\n",
]
SPLINTERS = [b",", b";", b"\n", b'"', b"-", b"\0", b"\xff", b"1e308", b"nan", b"0", b":", b" ", b""]


@settings(max_examples=150)
@given(
    sound=st.sampled_from(SOUND),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from(SPLINTERS) | st.binary()),
        min_size=1,
        max_size=4,
    ),
)
def test_any_text_gives_cells_or_a_clear_error(sound, edits, tmp_path_factory):
    for share, length, splinter in edits:
        place = int(share * len(sound))
        sound = sound[:place] + splinter + sound[place + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(sound)
    try:
        with warnings.catch_warnings(action="error"):
            cells = list(read_cells(path, nominal_Ah=2))
    except BatdlError as error:
        assert "damaged.csv" in str(error)
        assert "reading it failed" not in str(error)
    else:
        assert cells
        assert all((cell[CAPACITY].values >= 0).all() for cell in cells)
