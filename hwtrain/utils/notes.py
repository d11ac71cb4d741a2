"""Notes for the user on input that was left out or interpreted. Readers send them, and reports collect them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[dict[str, list[str]] | None] = ContextVar("collected", default=None)  # names, by their phrase


class UserNote(UserWarning):
    """The warning for a note that is sent outside `collecting`, as when a table is read from Python."""


def note(name: str, phrase: str) -> None:
    """Send the user a note on the file `name`. The phrase follows that name in a sentence, as "has no header" does."""
    if (names := _collected.get()) is None:
        warnings.warn(f"{name} {phrase}.", UserNote, stacklevel=2)
    else:
        names.setdefault(phrase, []).append(name)


@contextmanager
def collecting(sentences: list[str]) -> Iterator[None]:
    """Add the block's notes to `sentences` when it ends. Files that share a note are named together."""
    by_phrase: dict[str, list[str]] = {}
    token = _collected.set(by_phrase)
    try:
        yield
    finally:
        _collected.reset(token)
        sentences += [of_each(names, phrase) for phrase, names in by_phrase.items()]


def of_each(names: Iterable[str], phrase: str) -> str:
    """Return one sentence for all names that share a phrase, as in "Each of a.csv, b.csv has no header"."""
    distinct = list(dict.fromkeys(names))
    return f"{'Each of ' if len(distinct) > 1 else ''}{some_of(distinct)} {phrase}."


def some_of(names: Iterable[str], most: int = 3) -> str:
    """Return the first few distinct names for a message, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 file" or "1,200 files"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
