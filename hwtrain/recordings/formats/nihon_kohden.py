"""Nihon Kohden's own files.

MNE reads the samples and the log. The channels' names are hidden from it, since it chooses a gain by the name, and
assumes that a name with a Z, such as CZ, is not EEG. It also joins the blocks of a paused recording without their gaps.
"""

import re
import struct
from datetime import datetime
from pathlib import Path
from typing import Any

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.companions import folder_of, head, integer_at
from hwtrain.recordings.formats.libraries import field_text
from hwtrain.recordings.formats.mne_source import MneSource, staged
from hwtrain.recordings.formats.timeline import SampleRun
from hwtrain.recordings.source import Channel

_CONTROL_BLOCK_AT, _EXTENSION_AT = 0x92, 0x3EE
_BLOCK = struct.Struct("<20x6s2xI6xB")  # its start in binary-coded decimal, its tenths of a second, its channels
_CHANNEL_BYTES, _LOG_ENTRY_BYTES = 10, 45
_DC_CODES, _MARK_CODES = range(42, 74), (76, 77)
_CLOCK_STEP_S = 1.0
_NAMES_BYTES = 1 << 20


class NihonKohdenSource(MneSource):
    """A Nihon Kohden `.eeg` file, with the names in its `.21e` file and the marks in its `.log` file."""

    kind = "Nihon Kohden"

    def _open(self, readers: Any) -> Any:
        if head(self.path, 9) == b"EEG-1200A" and integer_at(self.path, _EXTENSION_AT, 4):
            raise UserError(
                f"{self.path} has the extended blocks of an EEG-1200, which cannot be read. Export it as EDF+."
            )
        logs = folder_of(self.path).namesakes(self.path, (".log",))
        if logs and not _is_whole_log(logs[0]):  # MNE would drop the missing marks without a word
            raise UserError(f"{logs[0]} is damaged or cut short, so marks are missing. Get it again, or remove it.")
        with staged(self.path, {"a.EEG": self.path} | ({"a.LOG": logs[0]} if logs else {})) as path:
            # Every byte is a letter in Latin-1, so no mark is dropped for its encoding.
            raw = readers.read_raw_nihon(path, encoding="latin-1", verbose="warning")
        raw.filenames = [self.path.absolute()]
        return raw

    def _describe(self, rate_hz: float) -> list[Channel]:
        listing = head(self.path, _CHANNEL_BYTES * len(self._raw.ch_names), self._blocks()[0] + _BLOCK.size)
        names, channels = self._names(), []
        for code, usual in zip(listing[::_CHANNEL_BYTES], self._raw.ch_names, strict=True):
            name = names.get(code) or str(usual)
            unfit = "a DC input" if code in _DC_CODES else "a marker" if code in _MARK_CODES else ""
            channels.append(Channel(name, rate_hz, unfit or ("a reference" if name.startswith("$") else "")))
        return channels

    def _find_runs(self, rate_hz: float) -> list[SampleRun]:
        runs: list[SampleRun] = []
        first, clock_s = 0, 0.0
        for address in self._blocks():
            digits, tenths, _ = _BLOCK.unpack(head(self.path, _BLOCK.size, address))
            began = _date(digits)
            self.start = self.start if runs else began
            if began and self.start and (began - self.start).total_seconds() > clock_s + _CLOCK_STEP_S:
                clock_s = (began - self.start).total_seconds()
            runs.append(SampleRun(first, first + int(tenths * rate_hz // 10), clock_s))
            first, clock_s = runs[-1].last, clock_s + (runs[-1].last - first) / rate_hz
        return runs

    def _marks(self) -> list[Event]:
        return [
            mark._replace(label=field_text(mark.label.replace("\0", "").encode("latin-1"))) for mark in super()._marks()
        ]

    def _blocks(self) -> list[int]:
        control = integer_at(self.path, _CONTROL_BLOCK_AT, 4)
        count = head(self.path, 1, control + 17)[0]
        return [integer_at(self.path, control + 18 + 20 * block, 4) for block in range(count)]

    def _names(self) -> dict[int, str]:
        """Return each input's name by its code, from the .21e file's electrodes or else from its references."""
        if not (files := folder_of(self.path).namesakes(self.path, (".21e",))):
            self.notes.append("has no .21e file beside it, so its channels have the usual names of their inputs")
            return {}
        sections = dict(re.findall(r"(?m)^\[(\w+)\]([^[]*)", field_text(head(files[0], _NAMES_BYTES))))
        entries = re.findall(r"(?m)^([0-9]+)=(.*)", sections.get("REFERENCE", "") + sections.get("ELECTRODE", ""))
        return {int(code): name.strip() for code, name in entries if name.strip()}


def _is_whole_log(path: Path) -> bool:
    """Return whether a .log file holds every entry that its blocks count."""
    count = integer_at(path, _CONTROL_BLOCK_AT - 1, 1)
    addresses = [integer_at(path, _CONTROL_BLOCK_AT + 20 * block, 4) for block in range(count)]
    ends = [address + 20 + _LOG_ENTRY_BYTES * integer_at(path, address + 18, 1) for address in addresses if address]
    return path.stat().st_size >= max([_CONTROL_BLOCK_AT + 20 * count, *ends])


def _date(digits: bytes) -> datetime | None:
    try:
        return datetime.strptime(digits.hex(), "%y%m%d%H%M%S")
    except ValueError:
        return None
