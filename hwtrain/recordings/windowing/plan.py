"""Choosing the channels, the sampling rate and the window length of a corpus from its files' headers."""

import math
import statistics
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from tqdm import tqdm

from hwtrain.errors import UserError
from hwtrain.recordings.channels import Derivation
from hwtrain.recordings.checks.plausibility import rate_oddities
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Absent, Hints, Source, brain_rate_hz
from hwtrain.recordings.windowing.matching import (
    Matched,
    check_exclusions,
    match_recordings,
    own_channels,
    pinned_channels,
)
from hwtrain.recordings.windowing.montages import leave_out_for_channels
from hwtrain.recordings.windowing.sizes import without_odd_sizes
from hwtrain.recordings.windowing.strays import MINORITY, Strays
from hwtrain.utils.notes import of_each, some_of

_FEWEST_FOR_SEGMENTS, _FEWEST_FOR_EVENTS = 4, 64  # samples in a window that was shortened to fit these
_SHORTEST_SHARE = 0.25  # a segment under this share of the median length is left out, and does not shorten the windows
_SMALL_LOSS = 0.75  # files that matter may lower the rate or the window of all to this share, even if they are few
_MOST_UPSAMPLING = 2.0  # a stray file that is slower still lacks most of the band, and is left out
_ABSURD_UPSAMPLING = 100  # which would only fill the disk
_BRIEF_EVENTS = 0.1  # events under this share of the others' length are of another kind, or in another unit


class Pinned(NamedTuple):
    """The channels, rate and window of a saved run. They are used in place of those that the headers would give."""

    channels: tuple[str, ...]
    sample_rate_hz: float
    window_samples: int
    names: frozenset[str]  # of the recordings that it was trained and tested on


@dataclass(frozen=True)
class Recipe:
    """The `data` settings that turn recordings into windows."""

    window_samples: int
    window_s: float | None = None
    exclude_channels: Sequence[str] = ()
    resample_hz: float | None = None
    channels: Sequence[str] = ()
    max_rate_hz: float | None = None
    features: bool = False  # a window holds features in place of its samples
    per_channel: bool = False  # each recording is one channel
    event_s: float | None = None  # the median duration of the events; if given, a longer window is shortened
    hints: Hints | None = None  # if given, windows are shortened to fit the segments, and duplicates are dropped
    pinned: Pinned | None = None

    def samples_at(self, rate_hz: float) -> int:
        """Return the number of samples in a window at this rate."""
        return self.window_samples if self.window_s is None else round(self.window_s * rate_hz)


class Plan:
    """The channels, the rate and the window that all recordings will share, decided from their headers alone.

    A few stray files do not decide for the others, and are left out. With `recipe.pinned`, none is.

    Attributes:
        signals: The chosen channels of each recording that is present and not left out, at the shared rate.
        left_out: For each stray recording, the cause as a phrase that follows its name.
        changes: A phrase for each way in which `recipe.pinned` differs from what the headers would give.
    """

    def __init__(self, recordings: Sequence[Recording], recipe: Recipe) -> None:
        self.recipe, self.recordings = recipe, recordings
        self.notes, self.changes = file_notes(recordings), list[str]()
        self._strays = strays = Strays([r for r in recordings if not isinstance(r.source, Absent)])
        if not recipe.per_channel:
            check_exclusions([recording.source for recording in strays.kept], recipe.channels, recipe.exclude_channels)
            if not recipe.channels and not recipe.pinned:
                leave_out_for_channels(strays, recipe.exclude_channels)
        self.channels, derivations, notes = self._matched(strays.kept)
        self.notes += notes
        of_recording = dict(zip(strays.kept, derivations, strict=True))
        self.sample_rate_hz = self._rate_hz({r: _rate_in_use_hz(r.source, each) for r, each in of_recording.items()})
        self.signals = {
            recording: Signal(recording.source, of_recording[recording], self.sample_rate_hz, bool(recipe.pinned))
            for recording in strays.kept
        }
        self.window_samples = self._window_length()
        self.left_out, self.notes = strays.causes, [*strays.notes(), *self.notes]

    @property
    def window_s(self) -> float:
        """The length of a window, in seconds."""
        return self.window_samples / self.sample_rate_hz

    def check_sizes(self) -> None:
        """Leave out the recordings and channels that seem to be in another unit. This reads a little of each file."""
        long_enough = [r for r, signal in self.signals.items() if signal.window_count(self.window_samples)]
        sizes_v = {recording: self.signals[recording].sizes_v() for recording in with_progress(long_enough, "Checking")}
        self.signals, causes, notes = without_odd_sizes(self.signals, self.channels, sizes_v)
        self.left_out, self.notes = self.left_out | causes, [*notes, *self.notes]

    def _matched(self, recordings: Sequence[Recording]) -> Matched:
        recipe, pinned = self.recipe, self.recipe.pinned
        if recipe.per_channel:
            return own_channels(recordings, keeps_bad=bool(pinned))
        if not pinned:
            return match_recordings(recordings, recipe.channels, recipe.exclude_channels)
        kept = pinned_channels([recording.source for recording in recordings], pinned.channels, recipe.exclude_channels)
        today = Matched((), [], [])
        with suppress(UserError):  # which would stop only a new run
            today = match_recordings(recordings, recipe.channels, recipe.exclude_channels)
        if today.names != kept.names:
            now = some_of(today.names, 6) or "none"
            self.changes.append(f"it keeps its channels {some_of(kept.names, 6)}, where a new run would use {now}")
        elif today.derivations != kept.derivations:
            self.changes.append("it keeps channels that a new run would leave out of some recordings")
        return today if today[:2] == kept[:2] else kept

    def _rate_hz(self, rates_hz: dict[Recording, float]) -> float:
        """Return the rate that the model sees, given each recording's, and note those that are resampled."""
        recipe, given_hz = self.recipe, self.recipe.hints and self.recipe.hints.sample_rate_hz
        highest_hz = recipe.max_rate_hz or math.inf
        if self.recordings[0].label is not None and recipe.window_s is None:  # short segments must still fill a window
            typical_s = statistics.median(recording.source.duration_s for recording in rates_hz)
            highest_hz = max(highest_hz, math.ceil(recipe.window_samples / typical_s))
        is_free = not (given_hz or recipe.resample_hz or recipe.pinned)
        slow = self._slow_strays(rates_hz, highest_hz) if is_free else []
        wanted_hz = given_hz or min(rate_hz for recording, rate_hz in rates_hz.items() if recording not in slow)
        chosen_hz = float(recipe.resample_hz or min(wanted_hz, highest_hz))
        rates_hz = {recording: rates_hz[recording] for recording in sorted(self._strays.kept, key=rates_hz.__getitem__)}
        slowest, slowest_hz = next(iter(rates_hz.items()))
        self.notes += [f"{r.name} {phrase}." for r, rate_hz in rates_hz.items() for phrase in rate_oddities(rate_hz)][
            :1
        ]
        if recipe.pinned and (kept_hz := recipe.pinned.sample_rate_hz) != chosen_hz:
            self.changes.append(f"it keeps its rate of {kept_hz:g} Hz, where a new run would use {chosen_hz:g} Hz")
            chosen_hz = kept_hz
        elif recipe.per_channel and slowest_hz < chosen_hz:
            raise UserError(
                f"{slowest.name} at {slowest_hz:g} Hz would be resampled to {chosen_hz:g} Hz, which adds no fast "
                "oscillations. Leave out data.resample_hz and data.sample_rate_hz."
            )
        elif not recipe.pinned and chosen_hz > _ABSURD_UPSAMPLING * (fastest_hz := max(rates_hz.values())):
            raise UserError(
                f"data.{'resample_hz' if recipe.resample_hz else 'sample_rate_hz'} is over {_ABSURD_UPSAMPLING} times "
                f"the recordings' {fastest_hz:g} Hz, which adds nothing. Lower it."
            )
        if others := [f"{rate_hz:g} Hz" for rate_hz in rates_hz.values() if rate_hz != chosen_hz]:
            remedy = " data.max_rate_hz=null keeps faster rhythms." if chosen_hz == highest_hz < wanted_hz else ""
            if is_free and chosen_hz == slowest_hz < highest_hz:
                remedy = f" That is the lowest rate, as in {slowest.name}."
            self.notes.append(f"Recordings at {some_of(others)} were resampled to {chosen_hz:g} Hz.{remedy}")
        if slower := [f"{r.name} ({rate_hz:g} Hz)" for r, rate_hz in rates_hz.items() if rate_hz < chosen_hz]:
            self.notes.append(
                f"These recordings were resampled upward, and lack the fastest rhythms: {some_of(slower)}."
            )
        return chosen_hz

    def _slow_strays(self, rates_hz: dict[Recording, float], highest_hz: float) -> list[Recording]:
        """Return the few recordings that are too slow to set the rate of all. The slowest of them are left out."""
        capped_hz = {recording: min(rate_hz, highest_hz) for recording, rate_hz in rates_hz.items()}
        slow, usual_hz = self._strays.lowest(capped_hz, 1.0)
        if self.recipe.per_channel or self._strays.share_of_labels(slow) > MINORITY:
            slow, usual_hz = self._strays.lowest(capped_hz, _SMALL_LOSS)
        causes = {r: f"is sampled at {rates_hz[r]:g} Hz, where the others give {usual_hz:g} Hz" for r in slow}
        if slow:
            remedy = f"Give data.resample_hz={rates_hz[slow[0]]:g} to use all files at that rate"
            self._strays.require_minor(slow, causes[slow[0]], remedy)
            least_hz = usual_hz if self.recipe.per_channel else usual_hz / _MOST_UPSAMPLING
            self._strays.leave_out({r: cause for r, cause in causes.items() if rates_hz[r] < least_hz}, remedy)
        return slow

    def _window_length(self) -> int:
        """Return the number of samples in a window, and note the signal that is too short for one."""
        recipe = self.recipe
        length = recipe.pinned.window_samples if recipe.pinned else recipe.samples_at(self.sample_rate_hz)
        setting = f"data.window_samples={length}" if recipe.window_s is None else f"data.window_s={recipe.window_s:g}"
        if length < 2:
            raise UserError(f"{setting} is under two samples at {self.sample_rate_hz:g} Hz. Lengthen it.")
        if recipe.event_s is not None and not recipe.pinned:
            length = self._shortened_for_events(length, recipe.event_s)
        longest = {
            recording: max(map(signal.samples, range(len(recording.source.parts))))
            for recording, signal in self.signals.items()
        }
        if recipe.hints and self.recordings[0].label is not None and not recipe.pinned:
            length = self._shortened_for_segments(length, longest)
        short = [recording for recording, samples in longest.items() if samples < length]
        if len(short) == len(longest):
            raise UserError(
                f"{short[0].name} has {longest[short[0]]} samples, fewer than {setting}. Shorten the window."
            )
        if names := some_of((recording.name for recording in short), 10):
            self.notes.append(f"These recordings are shorter than a window, and were left out: {names}.")
        short_parts = [
            (recording.name, signal.samples(part) / self.sample_rate_hz)
            for recording, signal in self.signals.items()
            for part in range(len(recording.source.parts))
            if signal.samples(part) < length <= longest[recording]
        ]
        if short_parts:
            names, total_s = some_of(name for name, _ in short_parts), sum(duration_s for _, duration_s in short_parts)
            self.notes.append(f"{total_s:,.3g} s between gaps is too short for a window, and was left out: {names}.")
        return length

    def _shortened_for_segments(self, length: int, samples: dict[Recording, int]) -> int:
        """Shorten a window to fit the segments, but not for a few that are much shorter than the others."""
        floor = max(_FEWEST_FOR_SEGMENTS, _SHORTEST_SHARE * statistics.median(samples.values()))
        if not (fitting := {recording: min(count, length) for recording, count in samples.items() if count >= floor}):
            return length
        short, usual = self._strays.lowest(fitting, _SMALL_LOSS)
        shortest = min(fitting, key=fitting.__getitem__)
        if short and self._strays.share_of_labels(short) <= MINORITY:
            shortest = next(recording for recording, count in fitting.items() if count == usual)
        if (fitted := fitting[shortest]) < length:
            self.notes.append(
                f"The windows were shortened from {length:,} to {fitted:,} samples, to fit {shortest.name}."
            )
        return fitted

    def _shortened_for_events(self, length: int, event_s: float) -> int:
        """Shorten a window that is longer than an event, since it would dilute one event and merge two."""
        event_samples = event_s * self.sample_rate_hz
        fitted = max(round(event_samples / 2), _FEWEST_FOR_EVENTS)
        if length <= max(event_samples, fitted):
            return length
        medians_s = {r: statistics.median(event.duration_s for event in r.events) for r in self.signals if r.events}
        if medians_s:
            brief, usual_s = Strays(list(medians_s)).lowest(medians_s, _BRIEF_EVENTS)
            if brief and medians_s[brief[-1]] >= event_s and usual_s * self.sample_rate_hz >= length:
                cause = f"has events of {medians_s[brief[0]]:.2g} s, and the others' last {usual_s:.2g} s or more"
                self._strays.require_minor(brief, cause, "Check its marks, or choose the window with data.window_s")
        self.notes.append(
            f"The events last about {event_s:.2g} s, so the window was cut from {length / self.sample_rate_hz:.2g} s "
            f"to {fitted / self.sample_rate_hz:.2g} s. data.fit_window=false keeps it."
        )
        return fitted


def with_progress(recordings: Sequence[Recording], action: str) -> Iterable[Recording]:
    """Yield the recordings, with a progress bar on a terminal if they take long."""
    yield from tqdm(recordings, action, delay=2, leave=False, disable=None)


def _rate_in_use_hz(source: Source, derivations: Sequence[Derivation]) -> float:
    in_use = tuple(source.channels[index] for derivation in derivations for index, _ in derivation)
    return brain_rate_hz(in_use) if in_use else source.sample_rate_hz


def file_notes(recordings: Sequence[Recording]) -> list[str]:
    """Return the readers' notes on the files, at most six. Files that share a note are named together."""
    names: dict[str, list[str]] = {}
    for recording in recordings:
        for note in recording.source.notes:
            names.setdefault(note, []).append(recording.name)
    notes = [of_each(files, note) for note, files in names.items()]
    return notes if len(notes) <= 6 else [*notes[:5], f"hwtrain inspect lists {len(notes) - 5:,} more notes on files."]
