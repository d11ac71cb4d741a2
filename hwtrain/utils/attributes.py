"""Changing an attribute or a context variable inside a block."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


@contextmanager
def with_attribute(owner: object, name: str, value: object) -> Iterator[None]:
    """Set an attribute inside the block, and restore it afterwards."""
    earlier = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, earlier)


@contextmanager
def with_value(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    """Give a context variable this value inside the block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
