"""Stopping for marks that would be lost or misplaced. A saved run, which was trained that way, gets a note instead."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hwtrain.errors import UserError
from hwtrain.utils.attributes import with_value
from hwtrain.utils.notes import note

_is_tolerant = ContextVar("is_tolerant", default=False)


def refuse(name: str, phrase: str, remedy: str) -> None:
    """Raise a `UserError` on the file `name` or, inside `tolerating`, send a note. The phrase follows the name."""
    if not _is_tolerant.get():
        raise UserError(f"{name} {phrase}. {remedy}.")
    note(name, phrase)


@contextmanager
def tolerating(is_on: bool = True) -> Iterator[None]:
    """Turn the block's refusals into notes."""
    with with_value(_is_tolerant, is_on):
        yield
