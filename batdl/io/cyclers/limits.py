"""How much a reader takes on. Each limit is far above real use and is checked before the work."""

from __future__ import annotations

import numpy as np

from batdl.errors import BatdlError

FILE_BYTES = 10 * 10**9
WORKBOOK_BYTES = 2 * 10**9  # unpacked; also for Neware archives, which are read whole too
WORKBOOK_CELLS = 100 * 10**6
PACKING_RATIO = 200  # real exports pack about 10 to 1
LINE_BYTES = 10**6
ROWS = 300 * 10**6
TABLE_CELLS = 200 * 10**6  # of a capacity table, which is read whole
CYCLE_NUMBER = 10**6
AGE = 10**8  # in a table, whatever its unit
AGE_IN = {"cycles": CYCLE_NUMBER, "EFC": CYCLE_NUMBER, "Ah": AGE, "days": 10**5}
CONDITIONS = 500  # and as many further columns in a capacity table
PICKLE_BYTES = 10**9

_RATIO_FROM_BYTES = 50 * 10**6  # a small file may pack as well as it likes


def check_size(size: int) -> None:
    """Refuse a file that is too large."""
    if size > FILE_BYTES:
        raise BatdlError(
            f"it holds {size / 1e9:.1f} GB, and the limit is {FILE_BYTES / 1e9:g} GB. Export the "
            "test in several files, or with fewer samples."
        )


def check_unpacked(unpacked: int, packed: int, limit: int) -> None:
    """Refuse a packed file that unpacks to too much."""
    if unpacked > min(limit, max(_RATIO_FROM_BYTES, PACKING_RATIO * packed)):
        raise BatdlError(
            f"it unpacks to {unpacked / 1e6:,.0f} MB or more, and the limit is {limit / 1e9:g} GB "
            f"or {PACKING_RATIO} times the packed size. Export the test as plain CSV."
        )


def check_rows(rows: int) -> None:
    """Refuse a table that is too long."""
    if rows > ROWS:
        raise BatdlError(f"it has over {ROWS:,} rows, the limit. Export the test in several files.")


def check_table_cells(cells: int) -> None:
    """Refuse a capacity table that is too large."""
    if cells > TABLE_CELLS:
        raise BatdlError(
            f"it has over {TABLE_CELLS:,} values, the limit for a capacity table. Part its cells "
            "over several files."
        )


def check_conditions(columns: int) -> None:
    """Refuse a table with too many columns that would become conditions or channels."""
    if columns > CONDITIONS:
        raise BatdlError(
            f"it has {columns:,} further columns, and the limit is {CONDITIONS:,} conditions or "
            "channels. Keep those that may bear on a cell's life."
        )


def check_ages(age: np.ndarray, unit: str) -> None:
    """Refuse an age that no test reaches."""
    if (wrong := (age < 0) | (age > AGE_IN[unit])).any():
        raise BatdlError(
            f"it has an age of {age[wrong][0]:,.12g} {unit}, and the limit is 0 to "
            f"{AGE_IN[unit]:,}. Mend it, or name the right column with --column cycle=NAME."
        )


def check_cycle_numbers(cycle: np.ndarray) -> None:
    """Refuse numbers that cannot count cycles. Blanks pass."""
    wrong = (cycle < 0) | (cycle > CYCLE_NUMBER) | (cycle > np.floor(cycle))
    if wrong.any():
        raise BatdlError(
            f"it has a cycle numbered {cycle[wrong][0]:.12g}, and the limit is whole numbers from "
            f"0 to {CYCLE_NUMBER:,}. Mend it, name the right column with --column cycle=NAME, or "
            "have the discharges counted with --column cycle=none."
        )
