"""The Axon Binary Format of pCLAMP and AxoScope, in versions 1 and 2."""

import struct
from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from typing import Any

from hwtrain.recordings.formats.companions import head
from hwtrain.recordings.formats.libraries import field_text
from hwtrain.recordings.formats.neo_source import Mark, NeoSource
from hwtrain.recordings.formats.timeline import SampleRun

_BLOCK_BYTES = 512
_SECTION, _SECTIONS_AT, _SECTION_COUNT = struct.Struct("<IIq"), 76, 18  # its block, an entry's bytes, its entries
_STRINGS = 9  # the section that gives its whole size, not an entry's
_TAG = struct.Struct("<i56s4x")
_TELEGRAPHS_AT = 4512
_EPISODIC = 5


class AxonSource(NeoSource):
    """An ABF file, with its tags. Each sweep is a continuous part of its own."""

    kind = "ABF"

    def _open(self, readers: Any) -> Any:
        if head(self.path, 4) == b"ABF2":  # neo would read one entry again and again, as often as the header claims
            table = head(self.path, _SECTION.size * _SECTION_COUNT, _SECTIONS_AT)
            for section, (_, entry_bytes, entries) in enumerate(_SECTION.iter_unpack(table)):
                if section != _STRINGS and entries * (entry_bytes or _BLOCK_BYTES) > self.path.stat().st_size:
                    raise ValueError("its header claims more than it holds")
        return readers.AxonRawIO(str(self.path))

    def _gain(self, reader: Any, entry: Any) -> float:
        """Return a channel's gain. A short version 1 header has no telegraphed gains, and neo uses samples."""
        info, gain, number = reader._axon_info, float(entry["gain"]), int(entry["id"])
        is_short = info["fFileVersionNumber"] < 2 and info["lDataSectionPtr"] * _BLOCK_BYTES <= _TELEGRAPHS_AT
        if not (is_short and info["nDataFormat"] == 0 and info["nTelegraphEnable"][number] == 1):
            return gain
        gain = info["fADCRange"] / info["lADCResolution"] / info["fADCProgrammableGain"][number]
        return float(gain / info["fInstrumentScaleFactor"][number] / info["fSignalGain"][number])

    def _find_runs(self, reader: Any, segment: int, whole: SampleRun) -> list[SampleRun]:
        """Return a run for each sweep. Neo joins the sweeps of a file that does not say when they began."""
        info = reader._axon_info
        is_episodic = info.get("protocol", info)["nOperationMode"] == _EPISODIC
        if not is_episodic or reader.segment_count(0) > 1 or (sweeps := int(info["lActualEpisodes"])) < 2:
            return [whole]
        self.notes.append(f"does not say when its {sweeps:,} sweeps began, so they were laid end to end")
        firsts = range(0, whole.last, max(whole.last // sweeps, 1))[:sweeps]
        return [
            SampleRun(first, last, whole.clock_s + first / self._main_rate_hz)
            for first, last in pairwise([*firsts, whole.last])
        ]

    def _complete(self, reader: Any) -> None:
        info = reader._axon_info
        if (began := info["rec_datetime"]) is not None:
            self.start = began + timedelta(seconds=self._runs[0][1].clock_s)

    def _marks(self, reader: Any) -> Iterator[Mark]:
        """Yield the tags. Neo looks for those of version 1 in the wrong place, and takes their times for samples."""
        info = reader._axon_info
        if "sections" in info:
            block, count = (info["sections"]["TagSection"][key] for key in ("uBlockIndex", "llNumEntries"))
        else:
            block, count = info["lTagSectionPtr"], info["lNumTagEntries"]
        tick_s = 1e-6 * info.get("protocol", info)["fSynchTimeUnit"] or 1 / self._main_rate_hz / len(self.channels)
        content = head(self.path, _TAG.size * count, block * _BLOCK_BYTES) if count > 0 else b""
        if len(content) < _TAG.size * count:
            raise ValueError("its tags are missing")
        for ticks, comment in _TAG.iter_unpack(content):
            yield Mark(ticks * tick_s, field_text(comment) or "tag")
