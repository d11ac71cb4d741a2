"""Choosing the channels, the sampling rate and the window length of a corpus from its files' headers."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.channels import Derivation
from hwtrain.recordings.checks.plausibility import rate_oddities
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Absent, Hints, Source, brain_rate_hz
from hwtrain.recordings.windowing.matching import check_exclusions, match_channels, own_channels, pinned_channels
from hwtrain.utils.notes import of_each, some_of

_FEWEST_FOR_SEGMENTS, _FEWEST_FOR_EVENTS = 4, 64  # samples in a window that was shortened to fit these
_SHORTEST_SHARE = 0.25  # a segment under this share of the median length is left out, and does not shorten the windows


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

    Attributes:
        signals: The chosen channels of each recording whose file is present, at the shared rate.
        changes: A phrase for each way in which `recipe.pinned` differs from what the headers would give.
    """

    def __init__(self, recordings: Sequence[Recording], recipe: Recipe) -> None:
        self.recipe, self.recordings = recipe, recordings
        present = [recording for recording in recordings if not isinstance(recording.source, Absent)]
        sources = [recording.source for recording in present]
        if recipe.per_channel:
            self.channels, derivations, channel_notes = own_channels(present)
        else:
            check_exclusions(sources, recipe.channels, recipe.exclude_channels)
            matched = match_channels(sources, recipe.channels, recipe.exclude_channels)
            self.channels, derivations, channel_notes = matched
        self.notes, self.changes = [*_file_notes(recordings), *channel_notes], list[str]()
        if recipe.pinned and recipe.pinned.channels != self.channels:
            now, kept = some_of(self.channels, 6), some_of(recipe.pinned.channels, 6)
            self.changes.append(f"it keeps its channels {kept}, where a new run would use {now}")
            self.channels, derivations, self.notes = pinned_channels(sources, recipe.pinned.channels, derivations)
            self.notes += _file_notes(recordings)

        rates_hz = sorted(set(map(_rate_in_use_hz, sources, derivations)))
        self.notes += [f"A recording {phrase}." for rate_hz in rates_hz for phrase in rate_oddities(rate_hz)][:1]
        wanted_hz = (recipe.hints and recipe.hints.sample_rate_hz) or rates_hz[0]
        highest_hz = recipe.max_rate_hz or wanted_hz
        if recordings[0].label is not None and recipe.window_s is None:  # short segments must still fill a window
            typical_s = statistics.median(source.duration_s for source in sources)
            highest_hz = max(highest_hz, math.ceil(recipe.window_samples / typical_s))
        self.sample_rate_hz = float(recipe.resample_hz or min(wanted_hz, highest_hz))
        if recipe.pinned and recipe.pinned.sample_rate_hz != self.sample_rate_hz:
            kept_hz, now_hz = recipe.pinned.sample_rate_hz, self.sample_rate_hz
            self.changes.append(f"it keeps its rate of {kept_hz:g} Hz, where a new run would use {now_hz:g} Hz")
            self.sample_rate_hz = kept_hz
        elif recipe.per_channel and rates_hz[0] < self.sample_rate_hz:
            raise UserError(
                f"a recording at {rates_hz[0]:g} Hz would be resampled to {self.sample_rate_hz:g} Hz, which adds no "
                "fast oscillations. Leave out data.resample_hz and data.sample_rate_hz."
            )
        if others := [f"{rate_hz:g} Hz" for rate_hz in rates_hz if rate_hz != self.sample_rate_hz]:
            is_capped = self.sample_rate_hz == highest_hz < wanted_hz
            remedy = " data.max_rate_hz=null keeps faster rhythms." if is_capped else ""
            self.notes.append(f"Recordings at {some_of(others)} were resampled to {self.sample_rate_hz:g} Hz.{remedy}")
        self.signals = {
            recording: Signal(recording.source, channels, self.sample_rate_hz)
            for recording, channels in zip(present, derivations, strict=True)
        }
        self.window_samples = self._window_length()

    @property
    def window_s(self) -> float:
        """The length of a window, in seconds."""
        return self.window_samples / self.sample_rate_hz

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
            recording.name: max(map(signal.samples, range(len(recording.source.parts))))
            for recording, signal in self.signals.items()
        }
        if recipe.hints and self.recordings[0].label is not None and not recipe.pinned:
            floor = max(_FEWEST_FOR_SEGMENTS, _SHORTEST_SHARE * statistics.median(longest.values()))
            if (shortest := min((n for n in longest.values() if n >= floor), default=length)) < length:
                self.notes.append(f"The windows were shortened from {length:,} to {shortest:,} samples, to fit.")
                length = shortest
        short = [name for name, samples in longest.items() if samples < length]
        if len(short) == len(longest):
            raise UserError(f"{short[0]} has {longest[short[0]]} samples, fewer than {setting}. Shorten the window.")
        if short:
            self.notes.append(f"These recordings are shorter than a window, and were left out: {some_of(short)}.")
        short_parts = [
            (recording.name, signal.samples(part) / self.sample_rate_hz)
            for recording, signal in self.signals.items()
            for part in range(len(recording.source.parts))
            if signal.samples(part) < length <= longest[recording.name]
        ]
        if short_parts:
            names, total_s = some_of(name for name, _ in short_parts), sum(duration_s for _, duration_s in short_parts)
            self.notes.append(f"{total_s:,.3g} s between gaps is too short for a window, and was left out: {names}.")
        return length

    def _shortened_for_events(self, length: int, event_s: float) -> int:
        """Shorten a window that is longer than an event, since it would dilute one event and merge two."""
        event_samples = event_s * self.sample_rate_hz
        fitted = max(round(event_samples / 2), _FEWEST_FOR_EVENTS)
        if length <= max(event_samples, fitted):
            return length
        self.notes.append(
            f"The events last about {event_s:.2g} s, so the window was cut from {length / self.sample_rate_hz:.2g} s "
            f"to {fitted / self.sample_rate_hz:.2g} s. data.fit_window=false keeps it."
        )
        return fitted


def _rate_in_use_hz(source: Source, derivations: Sequence[Derivation]) -> float:
    in_use = tuple(source.channels[index] for derivation in derivations for index, _ in derivation)
    return brain_rate_hz(in_use) if in_use else source.sample_rate_hz


def _file_notes(recordings: Sequence[Recording]) -> list[str]:
    """Return the readers' notes on the files, at most six. Files that share a note are named together."""
    names: dict[str, list[str]] = {}
    for recording in recordings:
        for note in recording.source.notes:
            names.setdefault(note, []).append(recording.name)
    notes = [of_each(files, note) for note, files in names.items()]
    return notes if len(notes) <= 6 else [*notes[:5], f"hwtrain inspect lists {len(notes) - 5:,} more notes on files."]
