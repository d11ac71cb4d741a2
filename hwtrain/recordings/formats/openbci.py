"""OpenBCI's logs: a sample index, the EEG in microvolts, then other sensors and the computer's clock."""

import re
from collections.abc import Sequence

import numpy as np

from hwtrain.recordings.source import Samples

VOLTS = 1e-6

_TITLE = re.compile(r"(?i)\W*(OpenBCI Raw|OBCI SD Convert|First Column = SampleIndex)")
_COUNT = re.compile(r"(?i)\W*Number of channels = ([0-9]{1,3})\b")
_GANGLION, _CYTON, _DAISY = 4, 8, 16  # channels
_GANGLION_RATES_HZ = (200, 1600)
_BY_BRAINFLOW_COLUMNS = {15: _GANGLION, 24: _CYTON, 32: _DAISY}
_UNIX_S = (5e8, 5e9)


def is_log(preamble: Sequence[str]) -> bool:
    """Return whether the lines above a file's numbers are those of OpenBCI's GUI."""
    return any(map(_TITLE.match, preamble))


def eeg_count(preamble: Sequence[str], rates_hz: Sequence[float], start: Samples) -> int | None:
    """Return how many columns of EEG follow the index in a log without headings, or None for another file.

    `start` has the first values of each numeric column. The GUI also saves BrainFlow's columns, with no lines above.
    """
    if not is_log(preamble):
        is_brainflow = not preamble and len(start) in _BY_BRAINFLOW_COLUMNS and _seconds_per_unit(start[-2]) == 1
        return _BY_BRAINFLOW_COLUMNS[len(start)] if is_brainflow and np.isin(start[0], range(256)).all() else None
    if stated := next(filter(None, map(_COUNT.match, preamble)), None):
        return int(stated[1])
    if any(rate_hz in _GANGLION_RATES_HZ for rate_hz in rates_hz):
        return _GANGLION
    return next((count for count in (_DAISY, _CYTON) if count < len(start)), _GANGLION)


def stamp_rows(start: Samples) -> dict[int, float]:
    """Return the columns that hold Unix time, each with the seconds in its unit."""
    return {row: scale for row, values in enumerate(start) if (scale := _seconds_per_unit(values))}


def _seconds_per_unit(values: Samples) -> float | None:
    typical = float(np.median(values))
    return next((scale for scale in (1.0, 1e-3) if _UNIX_S[0] < typical * scale < _UNIX_S[1]), None)
