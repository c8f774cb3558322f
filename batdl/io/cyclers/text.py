"""Delimited text, as a table whose rows come in blocks."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from batdl.errors import BatdlError
from batdl.io.cyclers import limits
from batdl.io.cyclers.encodings import guess_encoding
from batdl.io.cyclers.formats import Column, Overrides, cycler_of, match
from batdl.io.cyclers.header import ENCODINGS, find_header, split
from batdl.io.cyclers.neware import flatten_layers
from batdl.io.cyclers.values import BLANKS, decimal_mark
from batdl.io.cyclers.wide_header import cell_columns

# Limits.
PROBE_ROWS = 300  # from which the kind of each column is told
_BLOCK_BYTES = 2 << 20

Blocks = Callable[[Collection[int], Collection[int]], Iterator[dict[int, pa.Array]]]


@dataclass
class Table:
    """A table in any kind of file.

    Attributes:
        probe: The first rows, as text.
        blocks: Takes the indices of columns of numbers and of text, and yields those columns a
            block of rows at a time. A column of numbers comes as text if it is untidy.
        sheet: The name of a workbook's sheet, if the workbook holds a sheet for each cell.
        torn_rows: How many rows `blocks` has left out because they do not fit the header.
        torn: The first of those rows.
    """

    container: str
    header: list[str]
    probe: list[list[str]]
    blocks: Blocks
    decimal: str = "."
    maker: str = ""
    encoding: str = "utf-8"
    sheet: str = ""
    torn_rows: int = 0
    torn: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def format(self) -> str:
        """The maker and the kind of file, for a report."""
        cycler = cycler_of(self.header)
        return f"{self.maker or (cycler.name if cycler else 'plain table')} ({self.container})"

    def first_cells(self, index: int) -> list[str]:
        """The cells of a column in the first rows, without the blank ones."""
        return [row[index] for row in self.probe if row[index] not in BLANKS]

    def leave_out(self, row: list[str]) -> None:
        """Count a row that does not fit the header."""
        self.torn_rows += 1
        if len(self.torn) < PROBE_ROWS:
            self.torn.append(row)

    def has_row_per_cycle(self, roles: Mapping[str, list[Column]]) -> bool:
        """Some summaries list each cycle's last current and voltage, and so look like samples."""
        if "cycle" not in roles:
            return False
        keys = [roles[role][0].index for role in ("cycle", "cell") if role in roles]
        rows = [tuple(row[index] for index in keys) for row in self.probe if row[keys[0]]]
        return len(set(rows)) > max(0.7 * len(self.probe), 1)


def open_text(path: Path, overrides: Overrides, container: str = "text") -> Table:
    """Open a file in UTF-8 or a legacy code page."""
    with path.open("rb") as file:
        head = file.read(limits.LINE_BYTES)
        lines = head.splitlines(keepends=True)[: -1 if file.read(1) else None]
    if not lines:
        raise _line_too_long()
    encoding = guess_encoding(head[: sum(map(len, lines))])
    at, height, delimiter, header = find_header(lines, encoding, overrides)
    start = sum(map(len, lines[: at + height]))
    depth = _layers(lines[:at], header, delimiter)
    if depth:
        header[0] = "Cycle Index"
    reader = _Reader(path, start, delimiter, depth, encoding)
    first_rows = reader.flatten(b"".join(lines[at + height :][: 3 * PROBE_ROWS]))
    rows = list(islice(filter(any, reader.rows(first_rows)), PROBE_ROWS))
    probe = [(row + [""] * len(header))[: len(header)] for row in rows]
    used = {columns[0].index for columns in match(header, overrides).values()}
    used |= {each.capacity.index for each in cell_columns(header, overrides)[:5]}
    decimal = decimal_mark(row[index] for row in probe for index in used)

    def blocks(numbers: Collection[int], texts: Collection[int]) -> Iterator[dict[int, pa.Array]]:
        return reader.blocks(table, numbers, texts)

    table = Table(container, header, probe, blocks, decimal, "Neware, in layers" if depth else "")
    table.encoding = encoding
    return table


def _layers(above: list[bytes], header: list[str], delimiter: str) -> int:
    """How many columns a record is indented by, if rows of cycles and steps stand between."""
    depth = next(index for index, name in enumerate(header) if name)
    lines = (line.decode(encoding, "replace") for line in above for encoding in ENCODINGS)
    names = (line.split(delimiter)[0] for line in lines) if depth else ()
    layered = any("cycle" in match([name], Overrides()) for name in names)
    return depth if layered and depth <= 2 else 0


def _line_too_long() -> BatdlError:
    return BatdlError(
        f"it has a line of over {limits.LINE_BYTES / 1e6:g} MB, the limit, so it is no table. "
        "Export the test as CSV."
    )


class _Reader:
    """Parses tidy blocks with Arrow, and tidies the others first."""

    def __init__(self, path: Path, start: int, delimiter: str, depth: int, encoding: str) -> None:
        self._path, self._start, self._depth, self._encoding = path, start, depth, encoding
        self._aligned = delimiter == " "
        self._delimiter = "\t" if self._aligned else delimiter
        self._cycle = b""

    def blocks(
        self, table: Table, numbers: Collection[int], texts: Collection[int]
    ) -> Iterator[dict[int, pa.Array]]:
        self._cycle = b""
        as_text = dict.fromkeys([*numbers, *texts], pa.string())
        typed = as_text | dict.fromkeys(set(numbers) - set(texts), pa.float64())
        for raw in self._lines():
            block = self.flatten(raw)
            if not block.endswith((b"\n", b"\r")):  # the last line may have been cut short
                cut = max(block.rfind(b"\n"), block.rfind(b"\r")) + 1
                if 0 < sum(map(len, self.rows(block[cut:]))) < len(_trimmed(table.probe[0])):
                    table.leave_out(next(self.rows(block[cut:])))
                    block = block[:cut]
            if not block or block.isspace():
                continue
            for types in (typed, as_text):
                with suppress(pa.ArrowInvalid):
                    yield self._parse(block, types, table)
                    break
            else:
                if tidy := self._tidy(block, table):
                    yield self._parse(tidy, as_text, table)

    def flatten(self, block: bytes) -> bytes:
        """The records alone, in UTF-8; in layers, each led by the number of its cycle's row."""
        if not block.isascii():
            if self._encoding == "utf-8":  # so far
                self._encoding = guess_encoding(block)
            block = block.decode(self._encoding, "replace").encode()
        if self._aligned:
            return re.sub(rb"[ \t]+", b"\t", re.sub(rb"(?m)^[ \t]+", b"", block))
        if self._depth:
            block, self._cycle = flatten_layers(
                block, self._delimiter.encode(), self._depth, self._cycle
            )
        return block

    def rows(self, block: bytes) -> Iterator[list[str]]:
        """A block's rows, a line each, so that a stray quote spoils only its own."""
        for line in block.splitlines():
            yield split(line.decode(errors="replace").replace("\0", ""), self._delimiter)

    def _lines(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            file.seek(self._start)
            while block := file.read(_BLOCK_BYTES):
                if len(block) == _BLOCK_BYTES:
                    cut = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
                    if len(block) - cut > limits.LINE_BYTES:
                        raise _line_too_long()
                    file.seek(cut - len(block), io.SEEK_CUR)
                    block = block[:cut]
                yield block

    def _parse(self, block: bytes, types: dict[int, object], table: Table) -> dict[int, pa.Array]:
        line = re.search(rb"[^\r\n]+", block)
        first = next(self.rows(line[0])) if line else []
        if any(first[len(table.header) :]) or len(first) <= max(types):
            raise pa.ArrowInvalid("The first row does not fit the header.")
        quoted = b'"' in block  # Arrow is quicker without
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=[str(index) for index in range(len(first))],
                block_size=len(block) + 1,
                use_threads=False,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self._delimiter, quote_char='"' if quoted else False
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=[str(index) for index in types],
                column_types={str(index): kind for index, kind in types.items()},
                null_values=BLANKS,
                decimal_point=table.decimal,
            ),
        )
        if quoted and _has_more_lines(block, len(parsed)):
            raise pa.ArrowInvalid("A stray quote swallowed some lines.")
        return {index: _whole(parsed[str(index)]) for index in types}

    def _tidy(self, block: bytes, table: Table) -> bytes:
        """The block with every row as wide as the header; wider rows are counted and left out."""
        width, out = len(table.header), io.StringIO()
        writer = csv.writer(out, delimiter=self._delimiter, lineterminator="\n")
        for row in self.rows(block):
            if any(row[width:]):
                table.leave_out(row)
            elif any(row):
                writer.writerow((row + [""] * width)[:width])
        return out.getvalue().encode()


def _has_more_lines(block: bytes, rows: int) -> bool:
    """Whether a block has more lines than this, blank ones aside. Counting is the quick test."""
    ends = np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))
    if b"\r" in block:
        ends += block.count(b"\r") - block.count(b"\r\n")
    at_most = int(ends) + (not block.endswith((b"\n", b"\r")))
    return rows < at_most and rows < sum(map(bool, block.splitlines()))


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]
