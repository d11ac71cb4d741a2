"""The parts of a report that a task or a model supplies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

from matplotlib.figure import Figure


class Table(NamedTuple):
    """Text in rows and columns, for a page or the terminal."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    """One titled part of a report. Its members are shown in this order, and all text is escaped.

    Attributes:
        title: The heading.
        sentences: A paragraph each.
        table: A table that is always shown.
        figures: Plots by their keys. They are logged to W&B under the same keys.
        caption: A caption in small print, on how to read the section.
        details: A title and a long table, which is collapsed until the reader opens it.
        printed: Whether the sentences and the table are also printed in the terminal.
        summary: Numbers that are added to the run's summary.
        results: Further entries of results.json.
    """

    title: str
    sentences: Sequence[str] = ()
    table: Table | None = None
    figures: Mapping[str, Figure] = field(default_factory=dict)
    caption: str = ""
    details: tuple[str, Table] | None = None
    printed: bool = False
    summary: Mapping[str, float] = field(default_factory=dict)
    results: Mapping[str, Any] = field(default_factory=dict)


@runtime_checkable
class HasSections(Protocol):
    """A model that adds sections of its own to the report."""

    def report_sections(self) -> Sequence[Section]:
        """Return this model's sections. It is called on the final model, which was trained on all the data."""


def figures_of(sections: Sequence[Section]) -> dict[str, Figure]:
    """Return the figures of all sections by their keys."""
    return {key: figure for section in sections for key, figure in section.figures.items()}
