"""Tables whose columns are known by name: subjects, outcomes, resections and measurements of devices."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.tables.columns import Column
from hwtrain.recordings.tables.headings import SAMPLES, Heading, heading_of
from hwtrain.recordings.tables.table import Table, read_tables
from hwtrain.recordings.tables.units import scale_of
from hwtrain.utils.notes import note

_FILLERS = {"id", "no", "nr", "num", "number", "index", "idx", "name", "code"}
_VETOES = {"not", "non", "width", "duration"}
_AS_WRITTEN, _BY_NAME, _BY_WORD, _BY_UNIT, _COUNTER = 0, 100, 200, 300, 400


class Wanted(NamedTuple):
    """A column to look for.

    Attributes:
        names: Its usual headings, the likeliest first. Each may be followed by a unit, or by a word such as "id".
        words: A heading that holds one of these is taken if none has a usual name.
        quantity: What it measures, if anything. A heading with such a unit is taken as a last resort.
        key: The setting that names the column, for an error.
    """

    names: Sequence[str]
    words: Sequence[str] = ()
    quantity: str | None = None
    key: str | None = None
    is_optional: bool = False

    def rank(self, heading: Heading) -> int | None:
        """Return how well a heading matches, where lower is better, or None if it does not match."""
        name, keys = heading.name(self.quantity), [heading_of(name).key for name in self.names]
        bare = "".join(word for word in name if word not in _FILLERS)
        for rank, spelt in ((_AS_WRITTEN, heading.key), (_AS_WRITTEN, "".join(name)), (_BY_NAME, bare)):
            if spelt and spelt in keys:
                return rank + 2 * keys.index(spelt) + (spelt != heading.key)
        if {*name} & _VETOES:
            return None
        if {*self.words} & {*name}:
            return _BY_WORD
        by_unit = len(self.names) > 1 and self.quantity and heading.unit(self.quantity) not in (None, SAMPLES)
        return _BY_UNIT if by_unit else None


def read_named(path: Path, wanted: Mapping[str, Wanted]) -> tuple[Table, dict[str, Column]]:
    """Return a file's table, and those of the wanted columns that it has. Call `account` on the table when done."""
    needed = [column.names[0] for column in wanted.values() if not column.is_optional]

    def score(headings: Sequence[Heading]) -> int:
        suits = {
            key: {k for k, h in enumerate(headings) if column.rank(h) is not None} for key, column in wanted.items()
        }
        required = [suits[key] for key, column in wanted.items() if not column.is_optional]
        is_complete = all(required) and len(set().union(*required)) >= len(required)
        return sum(map(bool, suits.values())) if is_complete else 0

    table, *others = read_tables(path, score, f"the columns {', '.join(needed)}")
    if others:
        raise UserError(f"{path} has such a table in the worksheets {table.title} and {others[0].title}. Keep one.")
    ranked = sorted(
        (_rank(column, want), order, position)
        for order, want in enumerate(wanted.values())
        for position, column in enumerate(table.columns)
        if want.rank(column.heading) is not None
    )
    keys, chosen = list(wanted), dict[str, Column]()
    for rank, order, position in ranked:
        if (key := keys[order]) in chosen or table.columns[position] in chosen.values():
            continue
        chosen[key] = table.columns[position]
        rivals = [table.columns[other] for *tie, other in ranked if tie == [rank, order]]
        if rivals := [rival for rival in rivals if rival not in chosen.values()]:
            remedy = f"Name one as {wanted[key].key}" if wanted[key].key else "Rename or remove one"
            raise UserError(
                f"{table.place} has two columns that could be the {wanted[key].names[0]}: {chosen[key].name} and "
                f"{rivals[0].name}. {remedy}."
            )
        if rank >= _BY_WORD:
            note(table.name, f"has no column named {wanted[key].names[0]}, so {chosen[key].name} was taken for it")
    if lacking := [want.names[0] for key, want in wanted.items() if key not in chosen and not want.is_optional]:
        raise UserError(f"{table.place} has no column of its own for {lacking[0]}. Add one.")
    return table, chosen


def scale_in(column: Column, quantity: str, fallback: str | None = None) -> float:
    """Return the size in SI units of the unit that a column's heading states, or else of `fallback`, or else 1."""
    unit = column.heading.unit(quantity)
    if unknown := (SAMPLES if unit == SAMPLES else column.heading.unknown_unit(quantity)):
        raise UserError(
            f"{column.place} gives {column.name} in {unknown!r}, which is no unit that is known here. "
            f"Convert the column to {quantity}, or head it with a unit such as (m{quantity})."
        )
    return scale_of(unit or fallback or quantity, quantity) or 1.0


def _rank(column: Column, wanted: Wanted) -> int:
    """Return how well a column suits. A column ID that counts the rows comes last, since it is no drain current."""
    is_counter = wanted.quantity and not column.heading.unit(wanted.quantity) and column.counts_rows()
    is_row_number = is_counter and column.heading.key in ("i", "id", "ids")
    return _COUNTER if is_row_number else wanted.rank(column.heading) or 0
