"""What the headers decide: the channels, the rate and the window that all recordings will share."""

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

_FEWEST_SAMPLES = 4
_FEWEST_FOR_EVENTS = 64  # samples
_STUB_SHARE = 0.25  # a segment under this share of the median one is left out, rather than shorten all windows


class Pinned(NamedTuple):
    """What a saved run was trained with, which outranks what the headers would decide today."""

    channels: tuple[str, ...]
    sample_rate_hz: float
    window_samples: int
    names: frozenset[str]  # of its recordings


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
    event_s: float | None = None  # the usual length of an event, if a longer window is to be shortened for it
    hints: Hints | None = None  # given for files of any origin, which get shorter windows and no duplicates
    pinned: Pinned | None = None

    def samples_at(self, rate_hz: float) -> int:
        """Return the number of samples in a window at this rate."""
        return self.window_samples if self.window_s is None else round(self.window_s * rate_hz)


class Plan:
    """The channels, the rate and the window that all recordings will share, decided from their headers alone.

    Attributes:
        changes: Phrases on where the headers would decide otherwise than `recipe.pinned` does.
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
        self.notes, self.changes = [*file_notes(recordings), *channel_notes], list[str]()
        if recipe.pinned and recipe.pinned.channels != self.channels:
            now, kept = some_of(self.channels, 6), some_of(recipe.pinned.channels, 6)
            self.changes.append(f"it keeps its channels {kept}, where a new run would use {now}")
            self.channels, derivations, self.notes = pinned_channels(sources, recipe.pinned.channels, derivations)
            self.notes += file_notes(recordings)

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
            self.notes.append(f"Recordings at {some_of(others)} were resampled to {self.sample_rate_hz:g} Hz.")
            self.notes[-1] += " data.max_rate_hz=null keeps faster rhythms." * (
                self.sample_rate_hz == highest_hz < wanted_hz
            )
        self.signals = {
            recording: Signal(recording.source, channels, self.sample_rate_hz)
            for recording, channels in zip(present, derivations, strict=True)
        }
        self.window_samples = self._window()

    @property
    def window_s(self) -> float:
        """The length of a window, in seconds."""
        return self.window_samples / self.sample_rate_hz

    def _window(self) -> int:
        recipe = self.recipe
        length = recipe.pinned.window_samples if recipe.pinned else recipe.samples_at(self.sample_rate_hz)
        setting = f"data.window_samples={length}" if recipe.window_s is None else f"data.window_s={recipe.window_s:g}"
        if length < 2:
            raise UserError(f"{setting} is under two samples at {self.sample_rate_hz:g} Hz. Lengthen it.")
        if recipe.event_s is not None and not recipe.pinned:
            length = self._for_events(length, recipe.event_s)
        longest = {
            recording.name: max(map(signal.samples, range(len(recording.source.parts))))
            for recording, signal in self.signals.items()
        }
        if recipe.hints and self.recordings[0].label is not None and not recipe.pinned:
            floor = max(_FEWEST_SAMPLES, _STUB_SHARE * statistics.median(longest.values()))
            if (shortest := min((n for n in longest.values() if n >= floor), default=length)) < length:
                self.notes.append(f"The windows were shortened from {length:,} to {shortest:,} samples, to fit.")
                length = shortest
        short = [name for name, samples in longest.items() if samples < length]
        if len(short) == len(longest):
            raise UserError(f"{short[0]} has {longest[short[0]]} samples, fewer than {setting}. Shorten the window.")
        if short:
            self.notes.append(f"These recordings are shorter than a window, and were left out: {some_of(short)}.")
        scraps = [
            (recording.name, signal.samples(part) / self.sample_rate_hz)
            for recording, signal in self.signals.items()
            for part in range(len(recording.source.parts))
            if signal.samples(part) < length <= longest[recording.name]
        ]
        if scraps:
            names, total_s = some_of(name for name, _ in scraps), sum(duration_s for _, duration_s in scraps)
            self.notes.append(f"{total_s:,.3g} s between gaps is too short for a window, and was left out: {names}.")
        return length

    def _for_events(self, length: int, event_s: float) -> int:
        """A window that is longer than an event would dilute it, and could not keep two apart."""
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


def file_notes(recordings: Sequence[Recording]) -> list[str]:
    """Return notes on what the readers found odd, with the files that share an oddity named together."""
    names: dict[str, list[str]] = {}
    for recording in recordings:
        for note in recording.source.notes:
            names.setdefault(note, []).append(recording.name)
    notes = [of_each(files, note) for note, files in names.items()]
    return notes if len(notes) <= 6 else [*notes[:5], f"hwtrain inspect lists {len(notes) - 5:,} more notes on files."]
