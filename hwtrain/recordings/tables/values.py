"""What one cell says: a number, an answer, a duration, a clock time or a timestamp."""

import re
from contextlib import suppress
from datetime import date
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from hwtrain.recordings.tables.units import SECONDS, plain, scale_of
from hwtrain.recordings.text import parse_number

DAY_S = 86400.0
ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1", "1.0", "x", "ja", "oui", "wahr", "vrai"), True),
    **dict.fromkeys(("no", "n", "false", "0", "0.0", "nein", "non", "falsch", "faux"), False),
}

_LONGEST = 60  # characters
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '\u2019,.])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_WITH_UNIT = re.compile(r"([+-]?[0-9]+(?:[.,][0-9]+)?(?:e[+-]?[0-9]+)?) ?([^\W\d_]+\.?|'|\")")
_CLOCK = re.compile(
    r"(?P<first>[0-9]{1,4})(?::(?P<middle>[0-5]?[0-9])(?=:))?:(?P<last>[0-5][0-9](?:[.,][0-9]+)?|(?(middle)[0-9]|$^))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|[+-][0-9]{2}:?[0-9]{2})?"
)
_DOTTED_CLOCK = re.compile(r"(?<![0-9.])([0-9]{1,2})\.([0-5][0-9])\.([0-5][0-9])$")
_DATED = re.compile(r"(.{6,}?)(?:,? +|t|_)([0-9]{1,2}:.*)")
_DAYS = re.compile(r"([0-9]{1,3}) days?,? (.*)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Form(Enum):
    """How a time is written."""

    NUMBER = auto()  # 125, in the column's unit
    SPAN = auto()  # 2 min 5 s
    PAIR = auto()  # 02:05, whose value is for minutes and seconds
    CLOCK = auto()  # 00:02:05, which is a span or a time of day
    DAYTIME = auto()  # 2:05 pm
    STAMP = auto()  # 2021-03-01 00:02:05


class Time(NamedTuple):
    """A time as it is written. Its value is in seconds, unless it is a bare number."""

    form: Form
    value: float
    dates: tuple[date, ...] = ()  # of a stamp: with the day first and with the month first
    zone_s: float = 0.0  # ahead of UTC


def number_in(text: str) -> float | None:
    """Return the number in a cell, with a decimal point or comma, and thousands separators if unambiguous."""
    if (number := parse_number(text.replace(",", "."))) is not None or len(text) > _LONGEST:
        return number
    grouped = _GROUPED.fullmatch(text := plain(text).strip())
    return parse_number(text.replace(grouped[1], "").replace(",", ".")) if grouped else None


def quantity_in(text: str, quantity: str) -> float | None:
    """Return the value in SI units of a cell that has its own unit, such as "12 uS"."""
    match = _WITH_UNIT.fullmatch(plain(text[:_LONGEST]).casefold())
    number, scale = (number_in(match[1]), scale_of(match[2], quantity)) if match else (None, None)
    return None if number is None or scale is None else number * scale


def is_value(text: str) -> bool:
    """Return whether a cell holds a number or a time, as no heading does."""
    return time_in(text) is not None


def time_in(text: str) -> Time | None:
    """Return the time in a cell, or None if it holds none."""
    if (number := number_in(text)) is not None:
        return Time(Form.NUMBER, number)
    if len(text) > _LONGEST or not any(map(str.isdigit, text)):
        return None
    text = " ".join(plain(text).casefold().removeprefix("'").split())
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
    if (days := _DAYS.fullmatch(text)) and (rest := _clock(days[2])):  # as pandas and Python write a span
        return Time(Form.SPAN, DAY_S * int(days[1]) + rest.value)
    if (dated := _DATED.fullmatch(text)) and (dates := dates_in(dated[1])) and (clock := _clock(dated[2])):
        return Time(Form.STAMP, clock.value * (60 if clock.form is Form.PAIR else 1), dates, clock.zone_s)
    return _clock(text) or _span(text)


@lru_cache(maxsize=1024)
def dates_in(text: str) -> tuple[date, ...]:
    """Return the date in a cell, read with the day first and with the month first. It is empty if there is none."""
    parts = re.findall(r"[0-9]+|[a-z]+", text[:_LONGEST].casefold().removesuffix(" 00:00:00"))
    named = [index for index, part in enumerate(parts) if part[:3] in _MONTHS]
    if len(parts) != 3 or ":" in text.removesuffix(" 00:00:00") or sum(map(str.isdigit, parts)) + len(named) != 3:
        return ()
    first, second, third = (int(part) if part.isdigit() else _MONTHS.index(part[:3]) + 1 for part in parts)
    year = third if len(parts[2]) == 4 else third + (1900 if third >= 85 else 2000)
    orders = [(year, second, first), (year, first, second)]
    orders = [(first, second, third)] if len(parts[0]) == 4 else [orders[named != [1]]] if named else orders
    dates = []
    for order in orders:
        with suppress(ValueError, OverflowError):
            dates.append(date(*order))
    return (dates[0], dates[-1]) if dates else ()


def _clock(text: str) -> Time | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    first, last, zone = int(match["first"]), float(match["last"].replace(",", ".")), match["zone"]
    sign = {"+": 1, "-": -1}.get(zone[0]) if zone else None
    zone_s = sign * (3600.0 * int(zone[1:3]) + 60 * int(zone[-2:])) if sign else 0.0
    rest_s = 60 * int(match["middle"]) + last if match["middle"] else 60 * last
    if match["half"]:
        return Time(Form.DAYTIME, 3600 * (first % 12 + 12 * (match["half"] == "p")) + rest_s) if first < 13 else None
    if match["middle"]:
        return Time(Form.CLOCK, 3600 * first + rest_s, (), zone_s)
    return Time(Form.PAIR, 60 * first + last, (), zone_s)


def _span(text: str) -> Time | None:
    if _WITH_UNIT.sub("", text).strip():
        return None
    total_s = 0.0
    for digits, unit in _WITH_UNIT.findall(text):
        number, scale = number_in(digits), {"'": 60.0, '"': 1.0}.get(unit) or scale_of(unit, SECONDS)
        if number is None or scale is None or re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", digits):
            return None
        total_s += number * scale
    return Time(Form.SPAN, total_s) if abs(total_s) < 1e15 else None
