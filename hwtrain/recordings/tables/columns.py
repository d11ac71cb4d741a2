"""A table's column: its cells as numbers, quantities or times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

from hwtrain.errors import UserError
from hwtrain.recordings.tables.headings import Heading
from hwtrain.recordings.tables.values import Time, number_in, quantity_in, time_in
from hwtrain.recordings.text import NOT_GIVEN

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_SAMPLED = 200  # the cells that are looked at to decide what a column holds


@dataclass(frozen=True, eq=False)
class Column:
    """The cells under one heading, with their line numbers. `place` names the file for messages."""

    place: str
    heading: Heading
    lines: Sequence[int]
    cells: Sequence[str]
    separator: str

    @property
    def name(self) -> str:
        """The heading, for a message."""
        return self.heading.text[:40] or "(no heading)"

    def given(self) -> list[str]:
        """Return the cells that are not empty and do not say n/a."""
        return [cell for cell in self.cells if is_given(cell)]

    def only(self, rows: Sequence[int]) -> Self:
        """Return the column with only these rows."""
        return replace(self, lines=[self.lines[row] for row in rows], cells=[self.cells[row] for row in rows])

    def holds_times(self) -> bool:
        """Return whether most cells that are given hold numbers or times."""
        sample = self.given()[:_SAMPLED]
        return 2 * sum(time_in(cell) is not None for cell in sample) > len(sample)

    def counts_rows(self) -> bool:
        """Return whether the cells are whole numbers that rise by one, such as 1, 2, 3 or #1, #2, #3."""
        digits = [cell.lstrip("# ") for cell in self.cells[:_SAMPLED]]
        whole = len(digits) > 1 and all(text.isdecimal() and len(text) < 10 for text in digits)
        return whole and all(int(later) - int(earlier) == 1 for earlier, later in pairwise(digits))

    def numbers(self, quantity: str | None = None, scale: float = 1.0, blank: float | None = None) -> list[float]:
        """Return the cells as numbers times `scale`. A cell may have its own unit of `quantity`.

        A cell that is not given is `blank` or, if that is None, an error.
        """
        self._check_commas()
        numbers = []
        for row, cell in enumerate(self.cells):
            if (number := number_in(cell)) is not None:
                numbers.append(scale * number)
            elif quantity and (number := quantity_in(cell, quantity)) is not None:
                numbers.append(number)
            elif blank is not None and not is_given(cell):
                numbers.append(blank)
            else:
                raise self.error(row, "is not a number. Mend or remove that line")
        return numbers

    def times(self) -> list[Time | None]:
        """Return the cells as times, with None where none is given."""
        self._check_commas()
        times = [time_in(cell) for cell in self.cells]
        for row, (time, cell) in enumerate(zip(times, self.cells, strict=True)):
            if time is None and is_given(cell):
                raise self.error(row, "is not a number or a time, such as 125.5 or 00:02:05. Mend or remove that line")
        return times

    def error(self, row: int, problem: str) -> UserError:
        """Return the error for one of this column's cells, with its file and line."""
        return UserError(f"{self.place}, line {self.lines[row]}: {self.name} {self.cells[row][:40]!r} {problem}.")

    def _check_commas(self) -> None:
        """Raise an error if the commas could separate thousands, or if the column mixes decimal commas and points."""
        cells = self.cells
        commas = [row for row, cell in enumerate(cells) if _has_only(",", cell)]
        if not commas:
            return
        is_ambiguous = all(_MAYBE_THOUSANDS.fullmatch(cells[row]) for row in commas)
        if is_ambiguous and self.separator != ";":
            raise self.error(commas[0], "could have a decimal or a thousands comma. Write it with a point or none")
        if (row := next((row for row, cell in enumerate(cells) if _has_only(".", cell)), None)) is not None:
            raise self.error(row, "has a point where the column has commas. Use one decimal mark alone")


def is_given(cell: str) -> bool:
    """Return whether a cell is neither empty nor a sign for no value, such as n/a."""
    return len(cell) > 4 or cell.casefold() not in NOT_GIVEN


def _has_only(mark: str, cell: str) -> bool:
    return mark in cell and cell.count(",") + cell.count(".") == 1 and number_in(cell) is not None
