"""The error for a user's mistake, and the checks that raise it."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real


class UserError(ValueError):
    """An error in the user's input. The message names the file or key, the cause and the remedy."""


class NoRoomError(UserError):
    """The machine has too little memory or disk space for the work."""


def check_integer(key: str, value: object, low: int, high: int | None = None, *, or_none: bool = False) -> None:
    """Require a whole number from `low` to `high`."""
    if value is None and or_none:
        return
    integer = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if integer is not None and low <= integer and (high is None or integer <= high):
        return
    limits = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise _invalid(key, value, f"a whole number {limits}", or_none)


def check_number(
    key: str,
    value: object,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
    or_none: bool = False,
) -> None:
    """Require a finite number within the bounds that are given."""
    if value is None and or_none:
        return
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        too_low = (at_least is not None and number < at_least) or (above is not None and number <= above)
        too_high = (at_most is not None and number > at_most) or (below is not None and number >= below)
        if math.isfinite(number) and not too_low and not too_high:
            return
    bounds = {"at least": at_least, "above": above, "at most": at_most, "below": below}
    limits = " and ".join(f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None)
    raise _invalid(key, value, f"a finite number that is {limits}" if limits else "a finite number", or_none)


def check_choice(key: str, value: object, choices: Collection[str]) -> None:
    """Require one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise _invalid(key, value, "one of " + ", ".join(choices))


def check_flag(key: str, value: object) -> None:
    """Require true or false."""
    if not isinstance(value, bool):
        raise _invalid(key, value, "true or false")


def check_names(key: str, value: object) -> list[str]:
    """Require a name, a list of names or null, and return the names as a list."""
    if value is None:
        return []
    names = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(name, str | int) and name != "" for name in names):
        raise _invalid(key, value, "a list of names, in brackets")
    return [str(name) for name in names]


def check_keys(group: str, given: Iterable[str], known: Collection[str]) -> None:
    """Require that a config group has no keys but the known ones."""
    prefix = f"{group}." if group else ""
    for key in given:
        if key not in known:
            raise unknown_key(f"{prefix}{key}", [f"{prefix}{name}" for name in known])


def unknown_key(key: str, known: Collection[str]) -> UserError:
    """Return the error for a key that is not a setting. It suggests the nearest known key, if one is close."""
    nearest = difflib.get_close_matches(key, known, n=1)
    remedy = f"Did you mean {nearest[0]}?" if nearest else "Add --cfg to the command without it to list the settings."
    return UserError(f"{key} is not a setting. {remedy}")


def _invalid(key: str, value: object, wanted: str, or_none: bool = False) -> UserError:
    return UserError(f"{key}={value!r} is not valid: give {wanted}{', or null' if or_none else ''}.")
