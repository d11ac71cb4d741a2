"""Open Ephys, in its binary format and in its older one of a `.continuous` file for each channel."""

import contextlib
import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.formats.companions import folder_of, head
from hwtrain.recordings.formats.libraries import field_text
from hwtrain.recordings.formats.neo_source import Mark, NeoSource
from hwtrain.recordings.formats.timeline import SampleRun, runs_of_counter
from hwtrain.recordings.source import Channel
from hwtrain.utils.notes import some_of

_NO_ELECTRODE = re.compile(r"AUX|ADC|SYNC")
_HOUSEKEEPING = re.compile(r"Software [Tt]ime|Processor: |Start Time for ")
_CHANNEL_FILE = re.compile(r"[0-9]+_([^_]+_)?[A-Za-z]+[0-9]+(_[0-9]+)?")
_RECORD_SAMPLES, _RECORD_BYTES, _HEADER_BYTES = 1024, 2070, 1024
_PULSE_FILE = re.compile(r"(all_channels|[0-9]+_[^_]+)(?:_([0-9]+))?")  # its stream, and its part after the first
_EDGE = np.dtype({"names": ["sample", "kind", "is_high", "line"], "formats": ["<i8", "u1", "u1", "u1"],
                  "offsets": [0, 10, 12, 13], "itemsize": 16})  # fmt: skip
_TTL = 3


class _OpenEphysSource(NeoSource):
    kind = "Open Ephys"

    def _channel(self, reader: Any, entry: Any) -> Channel:
        """Mark the inputs that are not electrodes. Some versions state microvolts for them, with gains in volts."""
        channel = super()._channel(reader, entry)
        return channel._replace(unfit="not from an electrode" if _NO_ELECTRODE.search(channel.name) else "")


class OpenEphysBinarySource(_OpenEphysSource):
    """The recording that a `structure.oebin` describes, with its messages and its TTL pulses."""

    def _open(self, readers: Any) -> Any:
        folder = self.path.absolute().parent
        if not re.fullmatch(r"experiment[0-9]+/recording[0-9]+", f"{folder.parent.name}/{folder.name}"):
            raise UserError(
                f"{self.path} is read only in the folders that Open Ephys made. Move it and its folders into "
                "experiment1/recording1."
            )
        for stream in json.loads(self.path.read_bytes())["continuous"]:  # neo would leave it out
            if not (samples := self.path.parent / "continuous" / stream["folder_name"] / "continuous.dat").is_file():
                raise UserError(f"{self.path} needs {samples}. Put it there.")
        return readers.OpenEphysBinaryRawIO(str(folder))

    def _find_runs(self, reader: Any, segment: int, whole: SampleRun) -> list[SampleRun]:
        buffer = int(reader.header["signal_streams"]["buffer_id"][self._main_stream])
        counter = _sample_numbers(Path(reader._sig_streams[0][segment][buffer]["raw_filename"]).parent)
        if len(counter) > whole.last:
            self.cut_short = True
            self.notes.append(f"is cut short: it holds {whole.last:,} of the {len(counter):,} samples that it numbers")
        if not len(counter):
            return [whole]
        *runs, final = runs_of_counter(counter[: whole.last], self._main_rate_hz)
        return [*runs, final._replace(last=whole.last)]

    def _complete(self, reader: Any) -> None:
        self.files += [Path(stream["raw_filename"]) for stream in reader._sig_streams[0][0].values()]
        messages = head(self.path.with_name("sync_messages.txt"), 1024)
        if since := re.search(rb"1970 UTC\): ([0-9]{13})\b", messages):
            self.start = datetime.fromtimestamp(int(since[1]) / 1000, UTC).replace(tzinfo=None)
            self.notes.append("states its start in UTC, which may not be the lab's time of day")

    def _marks(self, reader: Any) -> Iterator[Mark]:
        """Yield the marks without neo, which keeps one stream for each processor and mixes samples with seconds."""
        for stream in json.loads(self.path.read_bytes()).get("events", ()):
            folder = self.path.parent / "events" / stream["folder_name"]
            files = [folder / name for name in ("text.npy", "states.npy", "channel_states.npy")]
            if (file := next(filter(Path.is_file, files), None)) is None:
                self.notes.append(f"lists events in {stream['folder_name']}, which are missing or of an unknown kind")
                continue
            for sample, value in zip(_sample_numbers(folder).tolist(), np.load(file).tolist(), strict=True):
                label = field_text(value) if isinstance(value, bytes) else _edge(abs(value), value > 0)
                if not _HOUSEKEEPING.match(label):
                    yield Mark(sample / float(stream["sample_rate"]), label, 0)


class OpenEphysLegacySource(_OpenEphysSource):
    """All the `.continuous` files of a folder, with their messages and their TTL pulses."""

    def _open(self, readers: Any) -> Any:
        for file in self.path.parent.rglob("*.continuous"):  # neo would take these for channels, or for later parts
            if file.parent != self.path.parent:
                raise UserError(f"{self.path} has another recording below it, in {file.parent}. Move that one out.")
            if not _CHANNEL_FILE.fullmatch(file.stem):
                raise UserError(
                    f"{file} does not name its kind of channel. Rename such files like 100_CH1.continuous, "
                    "or move it out if it is a copy."
                )
        return readers.OpenEphysRawIO(str(self.path.parent))

    def _find_runs(self, reader: Any, segment: int, whole: SampleRun) -> list[SampleRun]:
        """Return the runs. Neo fills the pauses with zeros, so a sample's position follows from its time stamp."""
        counter = reader._sigs_memmap[segment][0]["timestamp"]
        runs = []
        for run in runs_of_counter(counter, self._main_rate_hz, _RECORD_SAMPLES):
            first = int(counter[run.first // _RECORD_SAMPLES] - counter[0])
            runs.append(SampleRun(first, first + run.last - run.first, run.clock_s))
        return runs

    def _complete(self, reader: Any) -> None:
        self.files = folder_of(self.path).ending(".continuous")
        held = sum(len(records) for segment in reader._sigs_memmap.values() for records in segment.values())
        if _RECORD_BYTES * held < sum(file.stat().st_size - _HEADER_BYTES for file in self.files):
            self.notes.append("has channels that are cut short or begin late, so only what all have was read")
        created = str(reader.raw_annotations["blocks"][0]["segments"][0]["date_created"])
        with contextlib.suppress(ValueError):
            self.start = datetime.strptime(created.strip("'").replace(":", ""), "%d-%b-%Y %H%M%S")

    def _marks(self, reader: Any) -> Iterator[Mark]:
        for segment, part in enumerate(sorted(reader._info["continuous"])):
            for file in self._pulse_files(part):
                yield from self._edges(file, segment)
            messages = self.path.with_name(f"messages_{part + 1}.events" if part else "messages.events")
            content = messages.read_bytes() if messages.exists() else b"\n"
            last_s = 0.0
            for sample, text in re.findall(rb"(?m)^\0?([0-9]+),? (.*)", content):
                if not _HOUSEKEEPING.match(label := field_text(text)):
                    yield Mark(last_s := int(sample) / self._main_rate_hz, label, segment)
            if not content.rstrip(b"\0").endswith(b"\n"):
                self._note_cut_marks(messages, last_s, segment)

    def _pulse_files(self, part: int) -> list[Path]:
        """Return a part's files of TTL edges. Since version 0.6 each stream has one, on a clock of its own."""
        matches = ((file, _PULSE_FILE.fullmatch(file.stem)) for file in folder_of(self.path).ending(".events"))
        streams = {file: match[1] for file, match in matches if match and int(match[2] or 1) == part + 1}
        own = [
            file
            for file, stream in streams.items()
            if stream == "all_channels" or len(streams) == 1 or any(f.name.startswith(f"{stream}_") for f in self.files)
        ]
        if others := [file.name for file in streams if file not in own]:
            self.notes.append(f"has TTL pulses on the clocks of other streams, which were not read: {some_of(others)}")
        return own

    def _edges(self, path: Path, segment: int) -> Iterator[Mark]:
        """Yield the TTL edges without neo, which skips a file that states no rate, as none does since version 0.6."""
        content = path.read_bytes()
        count, rest = divmod(len(content) - _HEADER_BYTES, _EDGE.itemsize)
        edges = np.frombuffer(content[_HEADER_BYTES:], _EDGE, max(count, 0))
        if count < 0 or rest:
            self._note_cut_marks(path, int(edges["sample"].max(initial=0)) / self._main_rate_hz, segment)
        for sample, kind, is_high, line in edges.tolist():
            if kind == _TTL:
                yield Mark(sample / self._main_rate_hz, _edge(line + 1, is_high), segment)


def _sample_numbers(folder: Path) -> Any:
    """Return a stream's sample numbers. Before version 0.6 of Open Ephys they were in timestamps.npy."""
    newer = folder / "sample_numbers.npy"
    return np.load(newer if newer.exists() else folder / "timestamps.npy", mmap_mode="r")


def _edge(line: int, is_high: bool) -> str:
    """Return the label of a TTL edge, worded so that a rise and the next fall are joined into one event."""
    return f"TTL {line} {'on' if is_high else 'off'}"
