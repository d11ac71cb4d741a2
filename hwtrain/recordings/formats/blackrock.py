"""Blackrock's `.ns1` to `.ns6` files, each of one rate, beside a `.nev` file of events."""

import contextlib
import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hwtrain.recordings.formats.companions import BLACKROCK_SUFFIXES, folder_of, head
from hwtrain.recordings.formats.libraries import field_text, reading
from hwtrain.recordings.formats.neo_source import Mark, NeoSource
from hwtrain.recordings.source import Channel
from hwtrain.utils.notes import some_of

_EVENTS_HEADER = struct.Struct("<8sB3xIII")  # magic, version, header bytes, packet bytes, ticks a second
_DIGITAL, _COMMENT = 0, 0xFFFF
_UTF16 = 1
_DATE = ("year", "month", "day", "hour", "minute", "second")


class BlackrockSource(NeoSource):
    """One of a recording's NSx files, with the comments and the digital inputs in its `.nev` file."""

    kind = "Blackrock"

    def _open(self, readers: Any) -> Any:
        return readers.BlackrockRawIO(
            str(self.path),
            nsx_override=str(self.path),
            nev_override=str(self.path.with_suffix(".nev")),
            nsx_to_load=int(self.path.suffix[-1]),
            load_nev=head(self.path, 8) == b"NEURALSG",  # version 2.1 keeps its gains there; neo loads every spike
            gap_tolerance_ms=0,
        )

    def _channel(self, reader: Any, entry: Any) -> Channel:
        channel = super()._channel(reader, entry)
        return channel._replace(unfit="an analog input" if channel.name.startswith("ainp") else "")

    def _complete(self, reader: Any) -> None:
        if others := folder_of(self.path).namesakes(self.path, BLACKROCK_SUFFIXES):
            self.notes.append(f"has files of other rates, which were not read: {some_of(file.name for file in others)}")
        header = reader._nsx_basic_header[int(self.path.suffix[-1])]
        with contextlib.suppress(ValueError):  # version 2.1 has no date
            year, month, day, hour, minute, second = (int(header[name]) for name in _DATE)
            self.start = datetime(year, month, day, hour, minute, second, 1000 * int(header["millisecond"]))
            self.notes.append("states its start in UTC, which may not be the lab's time of day")

    def _marks(self, reader: Any) -> list[Mark]:
        if not (files := folder_of(self.path).namesakes(self.path, (".nev",))):
            return []
        with reading(files[0], self.kind):
            marks = list(_events(files[0]))
            _, _, header_bytes, packet_bytes, _ = _EVENTS_HEADER.unpack(head(files[0], _EVENTS_HEADER.size))
            if (files[0].stat().st_size - header_bytes) % packet_bytes:
                self._note_cut_marks(files[0], marks[-1].clock_s if marks else 0.0, self._runs[-1][0])
        return marks


def _events(path: Path) -> Iterator[Mark]:
    mark, version, header_bytes, packet_bytes, ticks_per_s = _EVENTS_HEADER.unpack(head(path, _EVENTS_HEADER.size))
    if mark not in (b"NEURALEV", b"BREVENTS") or path.stat().st_size < header_bytes:
        raise ValueError("it lacks the header of a file of events")
    tick_bytes = 8 if version >= 3 else 4
    packet = np.dtype([("ticks", f"<u{tick_bytes}"), ("kind", "<u2"), ("content", f"V{packet_bytes - tick_bytes - 2}")])
    if count := (path.stat().st_size - header_bytes) // packet_bytes:
        packets = np.memmap(path, packet, "r", header_bytes, (count,))
        for ticks, kind, content in packets[np.isin(packets["kind"], (_DIGITAL, _COMMENT))].tolist():
            if kind == _DIGITAL:
                label = f"digital input {int.from_bytes(content[2:4], 'little')}"
            elif content[0] == _UTF16:
                label = content[6:].decode("utf-16-le", errors="replace").partition("\0")[0].strip()
            else:
                label = field_text(content[6:])
            yield Mark(ticks / ticks_per_s, label or "comment")
