"""Units of channels that are no voltage: those of another quantity, and those that say nothing."""

import re

from hwtrain.recordings.signal_names import names_brain
from hwtrain.recordings.source import Channel
from hwtrain.recordings.tables.units import plain

# The case matters in the first group, since PA, NA and PT are also abbreviations of sites.
_OTHER_UNIT = re.compile(
    r"[fpnum]?A|[pnum]S|[fpnum]T(/c?m)?|k?Pa|mN|[ucm]m|dB"
    r"|(?i:(pico|nano|micro|milli|[pnum])amp(ere)?s?|amperes?|m?g|m/s(\^?2|/s)?|deg|°|(deg|°|rad)/s|dps|mm ?hg|cm ?h2o"
    r"|mbar|bpm|%|(°|deg ?)[cf]|celsius|[km]?(ohms?|\N{GREEK CAPITAL LETTER OMEGA})|m?s|hz|lux|m?l/(s|min)"
    r"|[num]?v(\^?2|\*\*2)(/hz)?|[num]?v/m?s)"
)
# The last alternative is µV after a wrong decoding.
_NO_PHYSICAL_UNIT = re.compile(
    r"(?i)a\.? ?u\.?|arb.*|(adc?[ _-]?)?(counts?|units?|bits?|steps?)|ad[cu]|lsb|raw|digital|n/a|n\.?u\.?|none|unknown"
    r"|\W+|([^\x00-\x7f]+|\?+|mk)v"
)


def is_other_unit(unit: str) -> bool:
    """Return whether a text is the unit of a quantity that is no voltage, such as pA, g or mmHg."""
    return bool(_OTHER_UNIT.fullmatch(plain(unit.strip())))


def uncalibrated_unit(channel: Channel) -> str | None:
    """Return the unit for which a channel is unfit, if it may be a voltage all the same, as one in `counts` may."""
    unit = channel.unfit.removeprefix("in ")
    if unit == channel.unfit or is_other_unit(unit):
        return None
    return unit if _NO_PHYSICAL_UNIT.fullmatch(unit.strip()) or names_brain(channel.name) else None
