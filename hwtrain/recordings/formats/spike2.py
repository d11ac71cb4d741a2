"""Spike2's 32-bit `.smr` files."""

import contextlib
import struct
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from hwtrain.recordings.formats.companions import head, integer_at
from hwtrain.recordings.formats.libraries import field_text
from hwtrain.recordings.formats.neo_source import Mark, NeoSource
from hwtrain.recordings.source import Channel

_DATE, _DATE_AT = struct.Struct("<6BH"), 52  # from hundredths of a second up to the year
_WAVEFORMS, _MARKER, _TEXT_MARK = (1, 9), 5, 8
_FEWEST_BLOCK_BYTES = 512
_LAST_TICK = 2**31


class Spike2Source(NeoSource):
    """A Spike2 file, with its text marks, its keyboard markers and the edges of its event channels."""

    kind = "Spike2"

    def _open(self, readers: Any) -> Any:
        size = self.path.stat().st_size
        channels = integer_at(self.path, 30, 2)
        table = head(self.path, 140 * channels, 512)
        blocks = [int.from_bytes(table[at : at + 2], "little") for at in range(14, len(table), 140)]
        if head(self.path, 7, 2) != b"(C) CED" or sum(blocks) * _FEWEST_BLOCK_BYTES > size:
            raise ValueError("it lacks CED's signature, or claims more blocks than it holds")

        class Reader(readers.Spike2RawIO):  # type: ignore[misc]
            def __setattr__(self, name: str, value: Any) -> None:
                if name == "_global_info":  # in 16 bits, the sampling interval of a slow channel overflows
                    value.update({key: int(value[key]) for key in ("us_per_time", "time_per_adc", "channels")})
                super().__setattr__(name, value)

        # Grouped channels are taken to begin together and to be of one length, which Spike2 does not promise.
        return Reader(str(self.path), try_signal_grouping=False)

    def _channel(self, reader: Any, entry: Any) -> Channel:
        channel = super()._channel(reader, entry)
        for blocks in reader._by_seg_data_blocks[int(entry["id"])]:
            span_s = (int(blocks["end_time"][-1]) - int(blocks["start_time"][0])) * reader._time_factor
            if abs(span_s * channel.sample_rate_hz - int(blocks["size"].sum())) > 2:
                return channel._replace(unfit="paused when the other channels were not")
        return channel

    def _complete(self, reader: Any) -> None:
        for info, blocks in zip(reader._channel_infos, reader._all_data_blocks.values(), strict=True):
            # Neo counts a channel's blocks in 15 bits.
            cut = info["blocks"] < 0 or (len(blocks) and blocks["pos"][-1] < info["lastblock"] * reader._diskblock)
            if info["kind"] in _WAVEFORMS and cut:
                raise ValueError(f"{info['title']} has more blocks than can be followed")
        hundredths, second, minute, hour, day, month, year = _DATE.unpack(head(self.path, _DATE.size, _DATE_AT))
        with contextlib.suppress(ValueError):  # files before version 6 have no date
            began = datetime(year, month, day, hour, minute, second, 10_000 * hundredths)
            self.start = began + timedelta(seconds=self._runs[0][1].clock_s)

    def _marks(self, reader: Any) -> Iterator[Mark]:
        for entry in reader.header["event_channels"]:
            number, title = int(entry["id"]), str(entry["name"]).strip()
            kind = int(reader._channel_infos[number]["kind"])
            if not len(reader._all_data_blocks[number]):
                continue
            field = {_MARKER: "marker", _TEXT_MARK: "label"}.get(kind, "tick")
            # Neo's public call drops the marks in pauses, and the letters that are not ASCII.
            ticks, values = reader._get_internal_timestamp_(0, number, 0, _LAST_TICK * reader._time_factor, field)
            for tick, value in zip(ticks.tolist(), np.asarray(values).tolist(), strict=True):
                text = field_text(value) if kind == _TEXT_MARK else f"{title} {_key(value)}" if kind == _MARKER else ""
                yield Mark(tick * float(reader._time_factor), text or title)


def _key(codes: int) -> str:
    """Return the first of a marker's four codes, as a key of the keyboard or as a number."""
    code = codes & 0xFF
    return chr(code) if ord("!") <= code <= ord("~") else str(code)
