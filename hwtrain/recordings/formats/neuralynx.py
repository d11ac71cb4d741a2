"""Neuralynx sessions: a `.ncs` file for each channel, beside `.nev` files of events."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.formats.companions import NEURALYNX_HEADER_BYTES, folder_of, head, suffix_of
from hwtrain.recordings.formats.libraries import field_text, reading
from hwtrain.recordings.formats.neo_source import Mark, NeoSource
from hwtrain.recordings.source import Channel, Hints, NoSignalError
from hwtrain.utils.notes import some_of

_EVENT = np.dtype({"names": ["time_us", "text"], "formats": ["<u8", "S128"], "offsets": [6, 56], "itemsize": 184})
_HOUSEKEEPING = ("Starting Recording", "Stopping Recording")
_RECORD_SAMPLES = 512
_JITTER_MS = 2.0  # a record that comes later than this, and than a sample, follows a gap


class NeuralynxSource(NeoSource):
    """The channels that began together with one `.ncs` file, and the events of that day beside them."""

    kind = "Neuralynx"

    def __init__(self, path: Path, hints: Hints) -> None:
        self._session = folder_of(path).neuralynx_sessions.get(path, [])
        if path.stat().st_size < NEURALYNX_HEADER_BYTES:
            raise UserError(f"{path} is not a Neuralynx file, or is cut short in its header. Get it again.")
        if not self._session:
            raise NoSignalError(f"{path} has a header, but no samples. Give another channel's file.")
        by_channel: dict[object, list[Path]] = {}  # a channel's file comes before its copies
        for file in self._session:
            if suffix_of(file) == ".ncs" and file.stat().st_size > NEURALYNX_HEADER_BYTES:
                name = re.search(rb"-AcqEntName\s+(\S+)", head(file, NEURALYNX_HEADER_BYTES))
                by_channel.setdefault(name[1] if name else file, []).append(file)
        self._channel_files = [files[0] for files in by_channel.values()]
        self._copies = [copy for files in by_channel.values() for copy in files[1:]]
        super().__init__(path, hints)

    def _open(self, readers: Any) -> Any:
        headers = (head(file, NEURALYNX_HEADER_BYTES) for file in self._channel_files)
        rates_hz = [
            float(rate) for header in headers for rate in re.findall(rb"-SamplingFrequency\s+([0-9.]+)", header)
        ]
        return readers.NeuralynxRawIO(
            str(self.path.parent),
            include_filenames=[file.name for file in self._channel_files],
            keep_original_times=True,
            gap_tolerance_ms=max([_JITTER_MS, *(1000 / rate_hz for rate_hz in rates_hz)]),
        )

    def _channel(self, reader: Any, entry: Any) -> Channel:
        channel = super()._channel(reader, entry)
        if channel.name != "unknown":
            return channel
        return channel._replace(name=Path(reader.ncs_filenames[entry["name"], entry["id"]]).stem)

    def _complete(self, reader: Any) -> None:
        self.files = self._channel_files
        self.start = next(iter(reader.file_headers.values()))["recording_opened"]
        if self._copies:
            self.notes.append(f"has copies of channels, which were not read: {some_of(f.name for f in self._copies)}")
        known = {*self.files, *self._copies}
        if unread := [file.name for file in self._session if file not in known and suffix_of(file) != ".nev"]:
            self.notes.append(f"has files of spikes, video or empty channels, which were not read: {some_of(unread)}")

    def _counts(self, reader: Any, segment: int, stream: int, columns: list[int], first: int, last: int) -> Any:
        """Return the raw ADC values. Neo assumes full records, and gives wrong samples after a short one."""
        signals, (_, size) = [], self._extents[segment][stream]
        for records in self._records(reader, segment, stream, columns):
            if (len(records) - 1) * _RECORD_SAMPLES + int(records["nb_valid"][-1]) == size:
                begin, end = first // _RECORD_SAMPLES, -(-last // _RECORD_SAMPLES)
                skipped = first - begin * _RECORD_SAMPLES
            else:
                ends = np.cumsum(records["nb_valid"], dtype=np.int64)
                begin, end = int(np.searchsorted(ends, first, "right")), int(np.searchsorted(ends, last)) + 1
                skipped = first - int(ends[begin - 1] if begin else 0)
            chunk = records[begin:end]
            valid = chunk["samples"][np.arange(_RECORD_SAMPLES) < chunk["nb_valid"][:, None]]
            signals.append(valid[skipped : skipped + last - first])
        return np.stack(signals, axis=1)

    def _marks(self, reader: Any) -> Iterator[Mark]:
        """Yield the marks, each placed by the previous record's time stamp, since the header's rate is inexact."""
        segments = [self._records(reader, segment, self._main_stream, [0])[0] for segment, _ in self._runs]
        stamps_us = np.concatenate([records["timestamp"] for records in segments]).astype(np.int64)
        owners = np.repeat(np.arange(len(segments)), [len(records) for records in segments])
        firsts = np.concatenate([np.cumsum(part["nb_valid"], dtype=np.int64) - part["nb_valid"] for part in segments])
        events: dict[tuple[int, bytes], None] = {}  # a copied file gives each event twice
        for file in (file for file in self._session if suffix_of(file) == ".nev"):
            with reading(file, self.kind):
                events |= dict.fromkeys(
                    np.frombuffer(file.read_bytes(), _EVENT, offset=NEURALYNX_HEADER_BYTES).tolist()
                )
        for time_us, text in events:
            if (label := field_text(text)) not in _HOUSEKEEPING:
                record = max(int(np.searchsorted(stamps_us, time_us, "right")) - 1, 0)
                segment, run = self._runs[owners[record]]
                since_s = int(firsts[record]) / self._main_rate_hz + 1e-6 * (time_us - int(stamps_us[record]))
                yield Mark(run.clock_s + since_s, label or "event", segment)

    def _records(self, reader: Any, segment: int, stream: int, columns: list[int]) -> list[Any]:
        entries = reader.header["signal_channels"]
        entries = entries[entries["stream_id"] == reader.header["signal_streams"]["id"][stream]][columns]
        return [reader._sigs_memmaps[segment][entry["name"], entry["id"]] for entry in entries]
