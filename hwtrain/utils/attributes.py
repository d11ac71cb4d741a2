"""Changing another library's state for a while, where it has no setting for that."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def with_attribute(owner: object, name: str, value: object) -> Iterator[None]:
    """Set an attribute inside the block, and restore it afterwards."""
    earlier = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, earlier)
