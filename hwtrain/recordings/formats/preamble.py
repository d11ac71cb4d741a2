"""What the lines above a text signal's header say: its sampling rate and its unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hwtrain.recordings.formats.signal_units import is_other_unit
from hwtrain.recordings.source import volts_per
from hwtrain.recordings.tables.units import SECONDS, VOLTS, plain, scale_of, stated_unit
from hwtrain.recordings.tables.values import number_in

_VALUE = r"[^\w(\[.]{0,9}(?:[(\[]?(?P<before>[^\W\d_]{1,9})[)\]]?[^\w.]{0,9})??"
_VALUE += r"(?P<number>[0-9]{1,3}(?:[ ,'][0-9]{3})+(?:\.[0-9]+)?(?![0-9])|[0-9]*[.,]?[0-9]+(?:e[+-]?[0-9]+)?)"
_VALUE += r"\.?[\s,;\"]{0,3}(?P<after>[^\W\d_]*)"
_RATE = re.compile(
    r"(?i)(?:\b(?:sampl\w{0,4}[ _-]?(?:rate|freq[a-z]*)|sampled at|samples per second|s_?rate|s_?freq|abtastrate|f_?s)"
    rf"(?![a-z])|^\W*(?:rate|sampling)(?![a-z])(?! *(?:int|per)))_?{_VALUE}"
)
_PERIOD = re.compile(rf"(?i)(?:\bsampl\w{{0,4}}[ _-]?(?:interval|period)|^\W*(?:interval|dt)(?![a-z]))_?{_VALUE}")
_BARE_RATE = re.compile(r"(?i)^[#% ]*([0-9][0-9.,]* ?k?hz)\W*$")
_BARE_PERIOD = re.compile(r"(?i)^[#% ]*([0-9][0-9.,]* ?\w{1,9}) ?/ ?sample\b")
_RESAMPLED = re.compile(r"(?i)(?:downsampled|resampled|decimated) to (.{1,20})")
_UNIT = re.compile(r"(?i)\W*(?:[yz][ _-]?|signal |data )?units?[\s:=,;\"(\[]+([^\s,;\")\]]+)[\s,;\")\]]*")
_HERTZ = {"khz": 1e3, "k": 1e3, "ks": 1e3, "ksps": 1e3}
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[,.][0-9]{3}")


class Preamble(NamedTuple):
    """The sampling rates and the size of the unit in volts that some lines state, and the lines that state neither."""

    rates_hz: list[float]
    volts: float | None
    other_unit: str  # one such as pA, if they state no voltage
    unread: list[str]


def read_preamble(lines: Sequence[str]) -> Preamble:
    """Return what the lines state. Of several units the first counts, and the others are unread."""
    rates_hz, volts, unread = list[float](), None, []
    for line in lines:
        rate_hz, unit = rate_in(line), stated_unit(line, VOLTS)
        its_volts = volts_per(unit) if unit else None
        rates_hz += filter(None, [rate_hz, *(rate_in(f"fs {rest}") for rest in _RESAMPLED.findall(line[:300]))])
        volts = volts or its_volts
        if not rate_hz and not (its_volts and its_volts == volts):
            unread.append(line)
    units = (match[1] for line in unread if (match := _UNIT.fullmatch(line[:300])) and not scale_of(match[1], SECONDS))
    return Preamble(
        list(dict.fromkeys(rates_hz)), volts, "" if volts else next(filter(is_other_unit, units), ""), unread
    )


def rate_in(line: str) -> float | None:
    """Return the sampling rate that a line states, as a rate or as a period."""
    text = _BARE_PERIOD.sub(r"dt \1", _BARE_RATE.sub(r"fs \1", plain(line[:300])))
    if match := _RATE.search(text):
        scale, digits = _HERTZ.get((match["before"] or match["after"]).casefold(), 1.0), match["number"]
        if scale == 1 and _THOUSANDS.fullmatch(digits) and ("," in digits or float(digits) < 10):
            digits = re.sub("[,.]", "", digits)  # 1,000 Hz is not 1 Hz
        rate_hz = scale * (number_in(digits) or 0)
    elif (match := _PERIOD.search(text)) and (unit_s := scale_of(match["before"] or match["after"], SECONDS)):
        rate_hz = float(f"{1 / (unit_s * period):.9g}") if (period := number_in(match["number"]) or 0) > 1e-12 else 0
    else:
        return None
    return rate_hz if 1e-6 < rate_hz < 1e12 else None
