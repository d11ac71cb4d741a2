"""Nested settings as dotted keys."""

from collections.abc import Iterator, Mapping
from typing import Any


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each dotted key of nested settings with its value."""
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def with_values(config: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of nested settings in which these dotted keys have these values."""
    changed = dict(config)
    for key, value in values.items():
        *path, name = key.split(".")
        group = changed
        for part in path:
            group[part] = dict(group.get(part) or {})
            group = group[part]
        group[name] = value
    return changed
