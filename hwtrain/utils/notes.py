"""Notes on what was left out or interpreted, on their way from a reader to whoever reports them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[dict[str, list[str]] | None] = ContextVar("listener", default=None)


class UserNote(UserWarning):
    """A note that no report collects, as when a table is read from Python."""


def note(name: str, phrase: str) -> None:
    """Tell the user something of the file `name`. The phrase follows that name, as in "has no header"."""
    if (names := _listener.get()) is None:
        warnings.warn(f"{name} {phrase}.", UserNote, stacklevel=2)
    else:
        names.setdefault(phrase, []).append(name)


@contextmanager
def collecting(sentences: list[str]) -> Iterator[None]:
    """Add the block's notes to `sentences` when it ends. Files that share a note are named together."""
    by_phrase: dict[str, list[str]] = {}
    token = _listener.set(by_phrase)
    try:
        yield
    finally:
        _listener.reset(token)
        sentences += [of_each(names, phrase) for phrase, names in by_phrase.items()]


def of_each(names: Iterable[str], phrase: str) -> str:
    """Return a sentence that says the phrase of each of these names."""
    distinct = list(dict.fromkeys(names))
    return f"{'Each of ' * (len(distinct) > 1)}{some_of(distinct)} {phrase}."


def some_of(names: Iterable[str], most: int = 3) -> str:
    """Return the first few distinct names for a message, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 file" or "1,200 files"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
