"""Lines and tables on standard output. Users' text is never interpreted as markup or escape sequences."""

import re
import sys
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

_FILE_WIDTH = 160
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def print_lines(*lines: str) -> None:
    """Print each line as plain text, with ? for any control character."""
    for line in lines:
        _console().print(_CONTROL.sub("?", line), soft_wrap=True)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], most: int | None = None) -> None:
    """Print a table if it has rows. Those beyond the first `most` are only counted."""
    if not rows:
        return
    table = Table(*headings, box=box.SIMPLE_HEAD)
    for index, column in enumerate(table.columns):
        column.justify, column.overflow = "right" if index else "left", "fold"
    for row in rows[:most]:
        table.add_row(*(_CONTROL.sub("?", cell) for cell in row))
    if most is not None and len(rows) > most:
        table.add_row(f"and {len(rows) - most:,} more")
    _console().print(table)


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else _FILE_WIDTH)
