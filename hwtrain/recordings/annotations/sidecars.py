"""What BIDS's events.json says of a table's columns: the units of its times, and the meaning of its codes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hwtrain.recordings.annotations.label_column import names_labels
from hwtrain.recordings.meanings import names_other_kind, names_seizure
from hwtrain.recordings.tables.columns import Column
from hwtrain.recordings.tables.headings import heading_of
from hwtrain.recordings.tables.table import Table
from hwtrain.recordings.tables.units import SECONDS
from hwtrain.utils.notes import note, some_of

_MOST_WORDS = 4  # a longer description may only mention a seizure


def apply_sidecar(table: Table, sidecar: Mapping[str, Any], wanted: str | None) -> Table:
    """Return the table with the sidecar's units in its headings, and with the names of the codes for seizures."""
    sought = {*(wanted or "").casefold().split("+")}
    for index, column in enumerate(table.columns):
        if isinstance(about := sidecar.get(column.heading.text), dict):
            table.columns[index] = _with_levels(
                table, _with_unit(column, about.get("Units")), about.get("Levels"), sought
            )
    return table


def _with_unit(column: Column, unit: object) -> Column:
    heading = heading_of(f"{column.heading.text} ({unit})")
    return (
        replace(column, heading=heading) if column.name in ("onset", "duration") and heading.unit(SECONDS) else column
    )


def _with_levels(table: Table, column: Column, levels: object, sought: set[str]) -> Column:
    if not isinstance(levels, dict) or not names_labels(column.heading):
        return column
    texts = {
        code: str(about.get("Description") if isinstance(about, dict) else about) for code, about in levels.items()
    }
    names = {
        code: text
        for code, text in texts.items()
        if names_seizure(text) and len(text.split()) <= _MOST_WORDS and code in column.cells
        if not (names_seizure(code) or names_other_kind(code) or code.casefold() in sought)
    }
    if names:
        note(table.name, f"has codes that its events.json calls seizures: {some_of(names)}")
    return replace(column, cells=[names.get(cell, cell) for cell in column.cells])
