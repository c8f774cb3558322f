"""The terminal: results go to standard output, progress and warnings to standard error."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

if TYPE_CHECKING:
    from batdl.plots import Table

stderr = Console(stderr=True, highlight=False, markup=False)

_MOST_NOTES_SHOWN = 12  # a limit


class _Handler(logging.Handler):
    """Prints through `stderr`, so that a line never tears a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        stderr.print(prefix + record.getMessage(), soft_wrap=True)


def show_log() -> None:
    """Send the package's log to the terminal."""
    logger = logging.getLogger("batdl")
    logger.handlers = [_Handler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None] | None]:
    """Yield what takes the count done and the total; None unless a command runs on a terminal."""
    in_command = any(isinstance(each, _Handler) for each in logging.getLogger("batdl").handlers)
    if not (in_command and stderr.is_interactive):
        yield None
        return
    from rich.progress import MofNCompleteColumn, Progress

    text, bar, _, remaining = Progress.get_default_columns()
    columns = text, bar, MofNCompleteColumn(), remaining
    with Progress(*columns, console=stderr, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(title, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


def show_notes(notes: Sequence[str], level: int) -> None:
    """Log the first few; the report has them all."""
    log = logging.getLogger(__name__)
    for note in notes[:_MOST_NOTES_SHOWN]:
        log.log(level, "%s", note)
    if len(notes) > _MOST_NOTES_SHOWN:
        log.log(level, "The report lists %d more like these.", len(notes) - _MOST_NOTES_SHOWN)


def print_table(table: Table) -> None:
    """Print a table to standard output, at whatever width it needs."""
    drawn = RichTable(box=None, header_style="bold", pad_edge=False)
    for index, column in enumerate(table.columns):
        drawn.add_column(column, justify="right" if index else "left")
    for row in table.rows:
        drawn.add_row(*map(Text, row))
    console = Console(highlight=False, markup=False, width=400)
    console.print(f"\n{table.title}", style="bold")
    console.print(drawn)
    if table.caption:
        console.print(table.caption, style="dim", soft_wrap=True)
