"""Formatting of numbers and phrases, shared by the terminal and the pages."""

from collections.abc import Mapping
from typing import Any

from hwtrain.evaluation.bootstrap import Interval
from hwtrain.utils.notes import counted


def percent(share: float, decimals: int = 2) -> str:
    """Return a share as a percentage, such as "97.50 %"."""
    return f"{100 * share:.{decimals}f} %"


def duration(seconds: float) -> str:
    """Return a length of time in hours, minutes or seconds, whichever suits it."""
    if seconds >= 5400:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 180 else f"{seconds:.1f} s"


def delay(seconds: float) -> str:
    """Return a delay in seconds, or in milliseconds if it is under half a second."""
    return f"{1000 * seconds:.0f} ms" if 0 < abs(seconds) < 0.5 else f"{seconds:,.1f} s"


def protocol(data: Mapping[str, Any]) -> str:
    """Return a sentence on the data and how it was split into folds."""
    split = f"{data['folds']} folds by {data['split']}"
    if data["optimistic"]:
        split += " (optimistic)"
    if data["offline"]:
        split += ", offline protocol"
    title = capitalised(data["title"])
    return f"{title}: {data['windows']:,} windows from {counted(data['recordings'], 'recording')}, {split}."


def points(difference: float) -> str:
    """Return a difference of two shares in percentage points, with its sign."""
    return f"{round(100 * difference, 2) + 0.0:+.2f}"


def with_interval(interval: Interval) -> str:
    """Return a share with its interval, such as "97.50 % (95.10 to 99.00)"."""
    return f"{percent(interval.value)} ({100 * interval.low:.2f} to {100 * interval.high:.2f})"


def capitalised(text: str) -> str:
    """Return the text with its first letter in upper case, and the rest as it is."""
    return text[:1].upper() + text[1:]


def mid_sentence(title: str) -> str:
    """Return a title with its first letter in lower case, unless it begins with an abbreviation such as ADC."""
    return title if title[:2].isupper() else title[:1].lower() + title[1:]
