"""The base class of the formats that neo reads.

Neo's raw readers split a file into segments, which follow each other, and streams, each a group of channels.
"""

import logging
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.libraries import optional_library, reading
from hwtrain.recordings.formats.timeline import SampleRun, parts_of, set_marks
from hwtrain.recordings.source import Channel, Hints, NoSignalError, Samples, Source, volts_per
from hwtrain.utils.notes import some_of

_SLACK_S = 1.0  # clocks, and the ends of channels, that differ by less need no note


class Mark(NamedTuple):
    """A mark at a time on the file's clock. Its segment is needed only if the clock starts again."""

    clock_s: float
    label: str
    segment: int | None = None


class _StreamColumn(NamedTuple):
    stream: int
    column: int
    gain_v: float
    offset_v: float


class NeoSource(Source):
    """A recording that neo reads. A subclass opens it, and replaces what neo does not know or gets wrong."""

    kind: str

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        with reading(path, self.kind):
            reader = _parsed(self)
            if not len(reader.header["signal_channels"]):
                raise NoSignalError(f"{path} holds events or spikes, but no continuous signal. Give another file.")
            self._describe(reader, hints)
            self._lay_out(reader)
            self._complete(reader)
            set_marks(self, self._placed(self._marks(reader)))
        segment, run = self._runs[-1]  # a file that is cut short fails before the long work
        self._read_stream(segment, self._main_stream, [0], run.last - 1, run.last)

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        (segment, run), rate_hz = self._runs[part], self.channels[channels[0]].sample_rate_hz
        places = [self._columns[channel] for channel in channels]
        samples = np.full((len(channels), last - first), np.nan)
        for stream in {place.stream for place in places}:
            rows = [row for row, place in enumerate(places) if place.stream == stream]
            late_s, size = self._extents[segment][stream]
            positions = np.arange(first, last) + round((run.first / self._main_rate_hz - late_s) * rate_hz)
            # Channels that are sampled in turn begin and end up to a sample apart. Further out there is no signal.
            begin, end = np.searchsorted(positions, [-1, size + 1])
            if size and begin < end:
                held = positions[begin:end].clip(0, size - 1)
                columns = [places[row].column for row in rows]
                counts = self._read_stream(segment, stream, columns, int(held[0]), int(held[-1]) + 1)
                samples[rows, begin:end] = counts[held - held[0]].T
        samples *= [[place.gain_v] for place in places]
        samples += [[place.offset_v] for place in places]
        return samples

    @abstractmethod
    def _open(self, readers: Any) -> Any:
        """Return one of the `readers`, with its header not yet parsed. This may be called more than once."""

    def _complete(self, reader: Any) -> None:
        """Set `start` and `files`, and note what is left out."""

    def _channel(self, reader: Any, entry: Any) -> Channel:
        """Return the channel of an entry in neo's header. Its unit is checked afterwards."""
        return Channel(str(entry["name"]).partition("\0")[0].strip(), float(entry["sampling_rate"]))

    def _gain(self, reader: Any, entry: Any) -> float:
        return float(entry["gain"])

    def _find_runs(self, reader: Any, segment: int, whole: SampleRun) -> list[SampleRun]:
        """Return the runs of a segment, between the pauses that neo does not see."""
        return [whole]

    def _marks(self, reader: Any) -> Iterable[Mark]:
        return ()

    def _counts(self, reader: Any, segment: int, stream: int, columns: list[int], first: int, last: int) -> Any:
        """Return the raw ADC values, as (samples, columns)."""
        return reader.get_analogsignal_chunk(0, segment, first, last, stream, columns)

    def _note_cut_marks(self, path: Path, last_s: float, segment: int) -> None:
        """Note a file of marks that is cut short. None is lost if its last time on the clock is after the signal."""
        self.notes.append(f"may lack some marks, since {path.name} is empty or cut short")
        ends_s = [
            run.clock_s + (run.last - run.first) / self._main_rate_hz for its, run in self._runs if its == segment
        ]
        if last_s < max(ends_s, default=0.0):
            self.cut_marks.append(path)

    def _read_stream(self, segment: int, stream: int, columns: list[int], first: int, last: int) -> NDArray[Any]:
        with reading(self.path, self.kind):
            counts = np.array(self._counts(_parsed(self), segment, stream, columns, first, last))
            if len(counts) != last - first:
                raise ValueError("it has fewer samples than it claims")
        return counts

    def _describe(self, reader: Any, hints: Hints) -> None:
        streams = reader.header["signal_streams"]["id"].tolist()
        self.channels, self._columns, columns, without_unit = [], [], [0] * len(streams), []
        for entry in reader.header["signal_channels"]:
            channel, unit = self._channel(reader, entry), str(entry["units"]).partition("\0")[0].strip()
            scale, gain = volts_per(unit) if unit else hints.volts, self._gain(reader, entry)
            if not 0 < channel.sample_rate_hz < np.inf:
                raise ValueError(f"the rate of {channel.name} is {channel.sample_rate_hz:g} Hz")
            unfit = f"in {unit}" if not scale else "" if 0 < abs(gain) < np.inf else "no valid gain"
            rate_hz = float(f"{channel.sample_rate_hz:.7g}")  # headers hold intervals, often in single precision
            self.channels.append(Channel(channel.name, rate_hz, channel.unfit or unfit))
            if not unit:
                without_unit.append(channel.name)
            stream, scale = streams.index(entry["stream_id"]), scale or hints.volts
            self._columns.append(_StreamColumn(stream, columns[stream], gain * scale, float(entry["offset"]) * scale))
            columns[stream] += 1
        if without_unit:
            self.notes.append(f"states no unit for {some_of(without_unit)}, so data.unit={hints.unit} was taken")
        if len(spikes := reader.header["spike_channels"]):
            self.notes.append(f"has spikes or measured marks, which were not read: {some_of(map(str, spikes['name']))}")

    def _lay_out(self, reader: Any) -> None:
        """Find the continuous parts of the first usable channel at the main rate, and align the others with it."""
        self._main_rate_hz = rate_hz = self.sample_rate_hz
        at_rate = [index for index, channel in enumerate(self.channels) if channel.sample_rate_hz == rate_hz]
        main = min(at_rate, key=lambda index: bool(self.channels[index].unfit))
        self._main_stream, streams = self._columns[main].stream, range(reader.signal_streams_count())
        self._runs: list[tuple[int, SampleRun]] = []
        self._extents: list[list[tuple[float, int]]] = []  # of each stream in each segment: its delay and its samples
        uneven = []
        for segment in range(reader.segment_count(0)):
            clocks_s = [float(reader.get_signal_t_start(0, segment, stream)) for stream in streams]
            sizes = [int(reader.get_signal_size(0, segment, stream)) for stream in streams]
            whole = SampleRun(0, sizes[self._main_stream], clocks_s[self._main_stream])
            self._extents.append([(at_s - whole.clock_s, size) for at_s, size in zip(clocks_s, sizes, strict=True)])
            if whole.last > 0:
                self._runs += [
                    (segment, run) for run in self._find_runs(reader, segment, whole) if run.first < run.last
                ]
            for channel, place in zip(self.channels, self._columns, strict=True):
                late_s, size = self._extents[-1][place.stream]
                over_s = late_s + size / channel.sample_rate_hz - whole.last / rate_hz
                if not channel.unfit and max(abs(late_s), abs(over_s)) > _SLACK_S + 2 / channel.sample_rate_hz:
                    uneven.append(channel.name)
        if not self._runs:
            raise ValueError("it holds no samples")
        self.parts = parts_of([run for _, run in self._runs], rate_hz)
        if uneven:
            span = self.channels[main].name
            self.notes.append(f"has channels that were read only over the time of {span}: {some_of(uneven)}")
        if self._last_restart():
            self.notes.append("has a clock that starts again, so its parts were laid end to end")

    def _last_restart(self) -> int:
        """Return the index of the first continuous part since the clock last went back."""
        clocks_s = np.array([run.clock_s for _, run in self._runs])
        durations_s = np.array([part.duration_s for part in self.parts[:-1]])
        went_back = np.diff(clocks_s) < durations_s - np.minimum(_SLACK_S, durations_s / 2)
        return int(np.flatnonzero(went_back).max(initial=-1)) + 1

    def _placed(self, marks: Iterable[Mark]) -> list[Event]:
        restart, clocks_s = self._last_restart(), [run.clock_s for _, run in self._runs]
        parts: dict[int | None, range] = {}  # the continuous parts in each of neo's segments
        for index, (segment, _) in enumerate(self._runs):
            parts[segment] = range(parts[segment].start if segment in parts else index, index + 1)
        if self.parts[restart].onset_s <= _SLACK_S:  # an amplifier that synchronises restarts its clock at once
            parts[None] = range(restart, len(self._runs))
        events, unplaced = [], 0
        for mark in marks:
            if among := parts.get(mark.segment):
                index = max(bisect_right(clocks_s, mark.clock_s, among.start, among.stop) - 1, among.start)
                events.append(Event(self.parts[index].onset_s + mark.clock_s - clocks_s[index], 0.0, mark.label))
            else:
                unplaced += 1
        if unplaced:
            self.notes.append(f"has marks that could belong to any of its parts, so {unplaced:,} had to be left out")
        return events


_open_readers: dict[NeoSource, Any] = {}


def _parsed(source: NeoSource) -> Any:
    """Return neo's reader of a source. Only the last one is cached, since a reader holds its files open."""
    if source not in _open_readers:
        while _open_readers:
            vars(_open_readers.popitem()[1]).clear()  # one that refers to itself would wait for the garbage collector
        reader = source._open(optional_library("neo", source.path).rawio)
        reader.logger = logging.Logger(__name__, logging.CRITICAL)  # neo prints its warnings; the notes replace them
        reader.parse_header()
        _open_readers[source] = reader
    return _open_readers[source]
