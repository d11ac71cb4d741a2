"""The `data.columns` settings, which say how to read a table that is ambiguous."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from hwtrain.errors import UserError, check_choice, check_flag, check_keys, check_names
from hwtrain.recordings.tables.headings import Heading, heading_of

NONE, ELAPSED, CLOCK, ORIGIN = "none", "elapsed", "clock", "origin"

_TIMES = (ELAPSED, CLOCK, ORIGIN, "s", "ms", "us", "min", "h", "samples")


@dataclass(frozen=True)
class Columns:
    """The headings that the user gives for each role. conf/shared/columns.yaml explains them."""

    onset: tuple[str, ...] = ()
    end: tuple[str, ...] = ()
    duration: tuple[str, ...] = ()
    label: tuple[str, ...] = ()
    file: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    subject: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    times: str | None = None
    wrapped: bool = False

    @classmethod
    def from_settings(cls, settings: object) -> Self:
        """Return the choices in a config's `data.columns`, which may be null."""
        if not isinstance(settings := {} if settings is None else settings, Mapping):
            raise UserError(f"data.columns={settings!r} is not valid: give keys such as data.columns.label=HEADING.")
        check_keys("data.columns", settings, [field.name for field in fields(cls)])
        given: dict[str, Any] = {key: value for key, value in settings.items() if value is not None}
        check_flag("data.columns.wrapped", given.get("wrapped", False))
        check_choice("data.columns.times", given.get("times", ELAPSED), _TIMES)
        for role in given.keys() - {"times", "wrapped"}:
            given[role] = (NONE,) if given[role] is False else tuple(check_names(f"data.columns.{role}", given[role]))
        if given.get("onset") == (NONE,):
            raise UserError("data.columns.onset=none is not valid: events need an onset. Give its heading.")
        return cls(**given)

    def is_named(self, role: str, heading: Heading) -> bool:
        """Return whether the user gave this heading for the role, with or without what it has in brackets."""
        keys = {heading_of(name).key for name in getattr(self, role)}
        return bool(keys & {heading.key, "".join(heading.words)})

    def given(self) -> list[str]:
        """Return the names of the settings that are not at their defaults."""
        return [field.name for field in fields(self) if getattr(self, field.name)]
