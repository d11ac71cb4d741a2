"""Persyst. MNE reads the samples, through a clean copy of the layout file.

The real one is read here, since MNE fails on one without a date of birth and takes no notice of pauses.
"""

import contextlib
from datetime import datetime
from itertools import pairwise
from typing import Any

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.companions import companions, folder_of
from hwtrain.recordings.formats.mne_source import MneSource, staged
from hwtrain.recordings.formats.timeline import SampleRun
from hwtrain.recordings.source import Channel, NoSignalError
from hwtrain.recordings.tables.values import DAY_S
from hwtrain.recordings.text import read_text

_DATES = ("%Y.%m.%d", "%Y/%m/%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y")
_INT32 = 7  # the DataType of 32-bit samples; the others have 16 bits
_SHORTEST_PAUSE_S = 1.0  # less is the drift between the amplifier and the computer's clock


class PersystSource(MneSource):
    """A Persyst `.lay` file, with its comments, and its samples in the `.dat` file beside it."""

    kind = "Persyst"

    def _open(self, readers: Any) -> Any:
        self._sections = _sections(read_text(self.path))
        if self._sections.keys() == {""} and self._sections[""]:
            raise NoSignalError(f"{self.path} is no Persyst layout: it has no [FileInfo]. Give a recording's file.")
        info = self._settings("fileinfo")
        if info.get("filetype", "interleaved").casefold() != "interleaved":
            raise NoSignalError(
                f"{self.path} only describes a file of type {info['filetype']}, so its comments are not read. "
                f"Give {info.get('file', 'that file')}."
            )
        if not (files := companions(self.path, folder_of(self.path))):
            raise UserError(f"{self.path} needs {info.get('file') or 'its .dat file'} beside it. Put it there.")
        if int(info.get("headerlength") or 0):
            raise UserError(f"{files[0]} has a header before its samples, which cannot be read. Export it as EDF.")
        if not 0 < (count := int(info["waveformcount"])) <= min(files[0].stat().st_size, 1 << 16):
            raise ValueError(f"it claims {count:,} channels, and {files[0].name} holds no sample of so many")
        lines = [
            *("[FileInfo]", "File=a.dat", f"WaveformCount={count}"),
            *(f"{key}={info[key].replace(',', '.')}" for key in ("samplingrate", "calibration", "datatype")),
            *("[Patient]", "BirthDate=01/01/00", "Sex=", "Hand=", "TestDate=2000.01.01", "TestTime=00:00:00"),
            *("[ChannelMap]", *(f"{number}={number}" for number in range(1, count + 1))),
        ]
        with staged(self.path, {"a.lay": "\n".join(lines), "a.dat": files[0]}) as path:
            raw = readers.read_raw_persyst(path, verbose="error")
        raw.filenames = [files[0].absolute()]
        if files[0].stat().st_size % (count * (4 if int(info["datatype"]) == _INT32 else 2)):
            self.cut_short = True  # the layout states no length, so only a cut within a sample shows
            self.notes.append(f"is cut short: {files[0].name} ends in the middle of a sample")
        patient = self._settings("patient")
        for date in _DATES:
            with contextlib.suppress(KeyError, ValueError):
                began = f"{patient['testdate']} {patient['testtime'].partition('.')[0]}"
                self.start = self.start or datetime.strptime(began, f"{date} %H:%M:%S")
        return raw

    def _describe(self, rate_hz: float) -> list[Channel]:
        entries = (line.rpartition("=") for line in self._sections.get("channelmap", ()))
        names = {int(number): name.strip() for name, _, number in entries}
        self.named = bool(names)
        return [Channel(names.get(number, str(number)), rate_hz) for number in range(1, len(self._raw.ch_names) + 1)]

    def _find_runs(self, rate_hz: float) -> list[SampleRun]:
        """Return the runs between the pauses that [SampleTimes] shows. It lists some samples with their time of day."""
        samples = int(self._raw.n_times)
        times_s = {int(key): float(value.replace(",", ".")) for key, value in self._settings("sampletimes").items()}
        listed = sorted(sample for sample in times_s if 0 <= sample < samples)
        runs = [SampleRun(0, samples, 0.0)]
        for before, sample in pairwise(listed):
            pause_s = times_s[sample] - times_s[before] - (sample - before) / rate_hz
            if pause_s < -_SHORTEST_PAUSE_S and times_s[sample] < times_s[before]:  # past midnight
                pause_s = (pause_s + _SHORTEST_PAUSE_S) % DAY_S - _SHORTEST_PAUSE_S
            if pause_s >= _SHORTEST_PAUSE_S:
                run = runs.pop()
                clock_s = run.clock_s + (sample - run.first) / rate_hz + pause_s
                runs += [run._replace(last=sample), SampleRun(sample, samples, clock_s)]
        return runs

    def _marks(self) -> list[Event]:
        comments = (line.split(",", 4) for line in self._sections.get("comments", ()))
        return [Event(float(onset), float(duration), text.strip()) for onset, duration, _, _, text in comments]

    def _settings(self, section: str) -> dict[str, str]:
        entries = (line.partition("=") for line in self._sections.get(section, ()))
        return {key.strip().casefold(): value.strip() for key, _, value in entries}


def _sections(text: str) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {"": []}
    lines = sections[""]
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("[") and line.endswith("]"):
            lines = sections.setdefault(line[1:-1].casefold(), [])
        else:
            lines.append(line)
    return sections
