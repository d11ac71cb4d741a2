"""A signal in a MATLAB file, and what the variables beside it say about it."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.recordings.formats.arrays import MatrixSource
from hwtrain.recordings.formats.matlab_file import Variable, read_signal, readable_errors, signal_shape, variables
from hwtrain.recordings.formats.signal_units import is_other_unit
from hwtrain.recordings.formats.time_stamps import Times
from hwtrain.recordings.source import Hints, NoSignalError, volts_per
from hwtrain.utils.notes import some_of

_USUAL_RATE = re.compile(r"fs|f_s|sr|s_?rate|s_?freq|fsample|rate|sampl(e|ing)?_?(rate|freq|frequency)(_?hz)?|fs_?hz")
# These two are matched without underscores.
_RATE = re.compile(
    r"(?:eeg|lfp|ecog|data|signal)?(?:fs|sr|sf|srate|sfreq|fsamp(?:le|ling)?|sampling|samplespersec(?:ond)?"
    r"|(?:sa?mpl?(?:e|ing)?|acq(?:uisition)?)(?:rate|fr|freq|frequency)|(?:freq|frequency|rate)(?:of)?samp(?:le|ling)?)"
    r"(?:eeg|lfp|ecog)?(?:in)?(?P<unit>k?hz)?"
)
_INTERVAL = re.compile(
    r"(?:dt|deltat|ts|interval|timestep|(?:samp|sample|sampling)(?:interval|period|time))"
    r"(?:in)?(?P<unit>s|sec|seconds|ms|msec|us|usec)?"
)
_SECONDS = {"s": 1.0, "m": 1e-3, "u": 1e-6}
_SLOWEST_HZ = 49.0  # an interval without a unit that gives less is more likely in milliseconds
_TIMES = {"t": None, "time": None, "times": None, "timestamps": None, "time_s": 1.0, "time_ms": 1e-3}
_NAMES = re.compile(r"((ch|chan|channel|electrode)_?)?(name|label)s?|channels|chanlocs")
_MARKS = re.compile(r"seiz|ictal|(?<![a-z])sz|event|mark|annot|onset|trig|label|class")
_FEWEST_SAMPLES = 16  # a smaller array is a setting, not a signal


class _Rate(NamedTuple):
    name: str
    hz: float
    has_usual_name: bool  # it is one number, under a name such as fs that means nothing else
    is_guess: bool  # from an interval that states no unit

    def __str__(self) -> str:
        return f"{self.name} ({self.hz:g} Hz{', if in seconds' if self.is_guess else ''})"


class MatlabSource(MatrixSource):
    """A signal in a MATLAB file, with whatever rate, times, channel names and unit lie beside it."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        with readable_errors(path):
            unused = variables(path)
            self._name = self._choose(unused, hints.variable)
            count, samples = signal_shape(path, self._name, unused.pop(self._name))
            rates, context = _take_rates(unused, count), _take_context(unused, count, samples)
        units = context.pop("units", [""] * count)
        self._describe_at(rates, count, samples, hints, context | {"volts": list(map(volts_per, units))})
        self.mark_unfit(f"in {unit}" if is_other_unit(unit) else "" for unit in units)
        if names := [name for name, variable in unused.items() if _could_matter(name, variable)]:
            self.notes.append(
                f"has variables that could be signals, rates or marks, and were not used: {some_of(names)}"
            )

    def values(self, channels: Sequence[int], first: int, last: int) -> NDArray[Any]:
        return read_signal(self.path, self._name, channels, first, last)

    def _choose(self, found: dict[str, Variable], wanted: str | None) -> str:
        arrays = {
            name: variable.shape for name, variable in found.items() if max(variable.shape or [0]) >= _FEWEST_SAMPLES
        }
        signals = [name for name in arrays if _last(name) not in _TIMES and not _RATE.fullmatch(_bare(name))]
        if not (signals := signals or list(arrays)):
            raise NoSignalError(f"{self.path} holds no array of numbers that could be a signal. Save it as a matrix.")
        if wanted in arrays or (wanted is None and len(signals) == 1):
            return wanted or signals[0]
        listing = ", ".join(f"{name} ({' x '.join(map(str, shape or ()))})" for name, shape in arrays.items())
        problem = "holds several arrays" if wanted is None else f"has no array {wanted}"
        raise UserError(f"{self.path} {problem}. Give data.variable=NAME, one of: {listing}.")

    def _describe_at(self, rates: list[_Rate], count: int, samples: int, hints: Hints, context: dict[str, Any]) -> None:
        """Call `describe` with the first rate that is known.

        The order is: a variable with a usual name such as `fs`, the times, a variable with another name for a rate,
        `data.sample_rate_hz`, and an interval without a unit.
        """
        usual = [rate for rate in rates if rate.has_usual_name]
        guesses = [rate for rate in rates if rate.hz >= _SLOWEST_HZ and hints.sample_rate_hz is None]
        best = usual or [rate for rate in rates if not rate.is_guess] or guesses
        chosen = best[0] if best and len({rate.hz for rate in best}) == 1 else None
        if rates and not chosen and hints.sample_rate_hz is None and "times" not in context:
            problem = "different rates" if best else "an interval with no unit"
            listing = ", ".join(map(str, best or rates))
            raise UserError(f"{self.path} states {problem}: {listing}. Give the right rate as data.sample_rate_hz=HZ.")
        fallback = replace(hints, sample_rate_hz=chosen.hz) if chosen else hints
        self.describe(count, samples, fallback, rate_hz=chosen.hz if chosen and usual else None, **context)
        rate_hz, overrules_hint = self.sample_rate_hz, hints.sample_rate_hz not in (None, fallback.sample_rate_hz)
        if others := [str(rate) for rate in rates if not math.isclose(rate.hz, rate_hz, rel_tol=1e-3)]:
            self.notes.append(f"was read at {rate_hz:g} Hz, though it also states {some_of(others)}")
        elif chosen and not usual and (chosen.is_guess or "times" in context or overrules_hint):
            self.notes.append(f"was read at the rate of its variable {chosen}")


def _take_rates(unused: dict[str, Variable], count: int) -> list[_Rate]:
    """Remove the variables that give a rate, once or alike for each channel, and return their rates."""
    rates = []
    for name, variable in list(unused.items()):
        size = 0 if variable.shape is None else math.prod(variable.shape)
        has_usual_name = size == 1 and bool(_USUAL_RATE.fullmatch(_last(name)))
        rate, interval = _RATE.fullmatch(_bare(name)), _INTERVAL.fullmatch(_bare(name))
        if size not in (1, count) or not (has_usual_name or rate or interval):
            continue
        values = np.unique(variable.load())
        if len(values) == 1 and 0 < (value := float(values[0])) < math.inf:
            if interval:
                rate_hz = float(f"{1 / (value * _SECONDS[(interval['unit'] or 's')[0]]):.7g}")
            else:
                rate_hz = value * (1000 if rate and rate["unit"] == "khz" else 1)
            rates.append(_Rate(name, rate_hz, has_usual_name, bool(interval and not interval["unit"])))
            del unused[name]
    return rates


def _take_context(unused: dict[str, Variable], count: int, samples: int) -> dict[str, Any]:
    """Remove the variables that give the times, the channel names and the unit, and return those."""
    context: dict[str, Any] = {}
    for name, variable in list(unused.items()):
        is_text = variable.shape is None
        if is_text and _NAMES.fullmatch(_last(name)) and len(names := variable.load()) == count:
            context["names"] = names
        elif is_text and _last(name) in ("unit", "units") and len(units := variable.load()) in (1, count):
            context["units"] = units * (count // len(units))
        elif not is_text and math.prod(variable.shape or ()) == samples and _last(name) in _TIMES:
            times = np.ravel(variable.load()).astype(np.float64)
            context["times"] = Times(partial(_between, times), _TIMES[_last(name)])
        else:
            continue
        del unused[name]
    return context


def _could_matter(name: str, variable: Variable) -> bool:
    if variable.shape is not None and not math.prod(variable.shape):
        return False
    is_named_so = _MARKS.search(name.casefold()) or _USUAL_RATE.fullmatch(_last(name))
    return max(variable.shape or [0]) >= _FEWEST_SAMPLES or bool(is_named_so)


def _between(values: NDArray[np.float64], first: int, last: int) -> NDArray[np.float64]:
    return values[first:last]


def _last(name: str) -> str:
    return name.rpartition(".")[2].casefold()


def _bare(name: str) -> str:
    return _last(name).replace("_", "")
