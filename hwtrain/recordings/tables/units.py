"""Units of time, voltage, current and conductance, in any spelling."""

import re
import unicodedata
from functools import lru_cache

SECONDS, VOLTS, AMPERES, SIEMENS = "s", "V", "A", "S"

_PREFIXES = {
    **{"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6},
    **{"n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12, "f": 1e-15, "femto": 1e-15},
}
_SPELLINGS = {
    SECONDS: "s|secs?|seconds?|sek|sekunden|secondes|segundos",
    VOLTS: "v|volts?",
    AMPERES: "a|amps?|amperes?",
    SIEMENS: "s|siemens",
}
_LONGER_S = {
    **dict.fromkeys(("ss", "second"), 1.0),
    **dict.fromkeys(("m", "mm", "min", "mins", "minute", "minutes", "minuten"), 60.0),
    **dict.fromkeys(("h", "hh", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("day", "days"), 86400.0),
}


def plain(text: str) -> str:
    """Return a text without typographic variants of its characters, and with u for micro."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\N{GREEK SMALL LETTER MU}", "u")


@lru_cache(maxsize=4096)
def scale_of(unit: str, quantity: str) -> float | None:
    """Return a unit's size in SI units, such as 1e-6 for "uV", or None if it is no unit of this quantity."""
    spelt = plain(unit.strip().casefold()).rstrip(".")
    if quantity == SECONDS and spelt in _LONGER_S:
        return _LONGER_S[spelt]
    match = re.fullmatch(f"({'|'.join(_PREFIXES)}) ?(?:{_SPELLINGS[quantity]})", spelt)
    return _PREFIXES[match[1]] if match else None


def is_unit(text: str) -> bool:
    """Return whether a text is a unit of any of the quantities, perhaps in brackets."""
    first = text.strip("()[] ").partition(":")[0]  # as in hh:mm:ss
    return first.casefold() in ("samples", "a.u.", "g") or any(scale_of(first, quantity) for quantity in _SPELLINGS)


def stated_unit(line: str, quantity: str) -> str | None:
    """Return the unit that a line above a header gives to all values, as "Units: mV" and "times in ms" do."""
    for match in re.finditer(
        r"(?i)(?:\bunits?\b(?: (?:is|are))?|\bin\b|^\W*times?(?= ?[(\[]))[\s:=,;\"'(\[]{1,9}([^\W\d_]+)",
        plain(line[:300]),
    ):
        # "in a box" and "in days" are prose, not units.
        if scale_of(match[1], quantity) and match[1] != "a" and not match[1].startswith("day"):
            return match[1]
    return None
