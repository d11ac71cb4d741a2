"""The times of a matrix's samples: their unit, and their pauses if they are as irregular as a computer's stamps."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hwtrain.recordings.source import Samples
from hwtrain.recordings.tables.values import DAY_S

_SHORTEST_PAUSE_S = 1.0  # samples reach the computer in bursts up to half a second apart
_LONGEST_PAUSE_S = 365 * DAY_S  # a longer step is from a clock that was not yet set
_AT_ONCE, _EXAMINED = 1 << 18, 256  # samples


class Times(NamedTuple):
    """The time of each sample, as a function that reads a range of them, and their unit."""

    read: Callable[[int, int], Samples]
    seconds_per_unit: float | None  # None if the file does not say


def with_unit(times: Times, samples: int, rate_hz: float) -> Times:
    """Return the times with the unit, out of s, ms and µs, in which they give about this rate. Counters get none."""
    if times.seconds_per_unit:
        return times
    head = times.read(0, min(samples, _EXAMINED))
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(head)
        per_second = rate_hz * np.array([np.median(steps), steps.mean()])  # a gap spoils one, and bursts the other
    fitting = (unit_s for unit_s in (1.0, 1e-3, 1e-6) if (np.abs(per_second * unit_s - 1) < 0.2).any())
    return times._replace(seconds_per_unit=next(fitting, None))


def steps_of(times: Times, samples: int) -> Iterator[tuple[int, Samples]]:
    """Yield the steps from each time to the next in chunks, each with the sample to which its first step leads."""
    for first in range(0, samples - 1, _AT_ONCE):
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(times.read(first, min(samples, first + _AT_ONCE + 1)))
        yield first + 1, steps


def pauses_in(times: Times, samples: int, rate_hz: float) -> tuple[dict[int, int], float]:
    """Return the number of samples that are missing before a sample, and the seconds that passed outside those pauses.

    Where the clock jumps back, a new part begins with none missing. Times without a unit show no pauses.
    """
    jumps_s, recorded_s, shortest_s = dict[int, float](), 0.0, max(_SHORTEST_PAUSE_S, 2 / rate_hz)
    for first, steps in steps_of(times, samples) if times.seconds_per_unit else ():
        steps_s = steps * (times.seconds_per_unit or 1.0)
        is_usual = np.abs(steps_s) <= shortest_s
        for index in np.flatnonzero(~is_usual).tolist():  # the jumps to and from one wrong time cancel
            jumps_s[first + index] = float(steps_s[index]) + jumps_s.pop(first + index - 1, 0.0)
        recorded_s += float(steps_s[is_usual].sum())
    pauses_s = {sample: jump_s for sample, jump_s in jumps_s.items() if shortest_s < abs(jump_s) < _LONGEST_PAUSE_S}
    return {sample: max(round(pause_s * rate_hz) - 1, 0) for sample, pause_s in pauses_s.items()}, recorded_s
