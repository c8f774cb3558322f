from batdl.report.notes import gathered


def test_like_notes_make_one_line_and_others_keep_their_own():
    notes = [("A", f"week{n}.csv: dropped {n} row{'s' * (n > 1)}") for n in range(1, 701)]
    notes += [("B", "last.xlsx: dropped 4 rows"), ("B", "read as mAh")]
    notes += [(f"C{n}", "took 1.1 Ah as nominal") for n in range(7)]
    assert gathered(notes) == [
        "A: week1.csv: dropped 1 row (700 more like this, for A, B)",
        "B: read as mAh",
        "C0, C1, C2, C3, C4 and 2 more: took 1.1 Ah as nominal",
    ]
