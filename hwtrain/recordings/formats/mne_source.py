"""The base class of the formats that MNE reads."""

import logging
import re
import tempfile
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.libraries import reading
from hwtrain.recordings.formats.timeline import SampleRun, across_gaps, note_marks_outside, parts_of, set_marks
from hwtrain.recordings.source import Channel, Hints, Samples, Source

SKIP = "bad_acq_skip"  # MNE's mark of a pause, which it fills with zeros

_BRAIN_TYPES = ("eeg", "seeg", "ecog", "dbs")  # of MNE's channels
_VOLT = 107  # FIF's code for the unit
_BREAKS = ("bad boundary", "edge boundary", SKIP)  # the first two mark a join of two recordings


class MneSource(Source):
    """A recording that MNE reads. A subclass opens it, and replaces what MNE does not know or gets wrong."""

    kind: str

    def __init__(self, path: Path, hints: Hints) -> None:
        import mne  # slow, and only needed here

        super().__init__(path)
        with reading(path, self.kind) as caught, _silenced():
            self._raw = self._open(mne.io)
            self.first_time_s = float(self._raw.first_time)  # from the start of the acquisition
            rate_hz = float(self._raw.info["sfreq"])
            self._runs = [run for run in self._find_runs(rate_hz) if run.first < run.last]
            if not self._runs:
                raise ValueError("it holds no samples")
            # Times count from the first sample that MNE gives, even if it is skipped, as those in an events table do.
            timed = [SampleRun(0, 0, self._runs[0].clock_s - self._runs[0].first / rate_hz), *self._runs]
            self.channels, self.parts = self._describe(rate_hz), parts_of(timed, rate_hz)[1:]
            set_marks(self, across_gaps(self._marks(), timed, rate_hz))
        self.files += [Path(name) for name in self._raw.filenames if name and Path(name).resolve() != path.resolve()]
        for warning in caught:  # MNE reports the marks that it drops only by a warning
            if omitted := re.match(r"Omitted ([0-9]+) annotation", str(warning.message)):
                note_marks_outside(self, int(omitted[1]))
        length = self._runs[-1].last - self._runs[-1].first
        self.read(len(self._runs) - 1, [0], length - 1, length)  # a file that is cut short fails before the long work

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        offset = self._runs[part].first
        with reading(self.path, self.kind):
            samples: Samples = self._raw.get_data(list(channels), offset + first, offset + last, verbose="error")
        return samples

    @abstractmethod
    def _open(self, readers: Any) -> Any:
        """Return MNE's `Raw` from one of the `readers`, with no samples loaded, and set `start`."""

    def _describe(self, rate_hz: float) -> list[Channel]:
        return channels_of(self._raw.info)

    def _find_runs(self, rate_hz: float) -> list[SampleRun]:
        """Return the runs between MNE's marks of a join of two recordings, or of a pause that it filled with zeros."""
        runs, first, samples = [], 0, int(self._raw.n_times)
        for mark in self._annotations():
            if mark.label.casefold().startswith(_BREAKS):
                runs.append(SampleRun(first, min(round(mark.onset_s * rate_hz), samples), first / rate_hz))
                first = max(first, round(mark.end_s * rate_hz))
        return [*runs, SampleRun(first, samples, first / rate_hz)]

    def _marks(self) -> list[Event]:
        """Return the marks, at times that do not count the pauses."""
        return [mark for mark in self._annotations() if not mark.label.casefold().startswith(_BREAKS)]

    def _annotations(self) -> Iterator[Event]:
        """Yield MNE's annotations. One on some channels is labelled `label@@channel` for each, as MNE does in EDF+."""
        marks = self._raw.annotations
        for onset_s, duration_s, label, channels in zip(
            marks.onset - self._raw.first_time, marks.duration, marks.description, marks.ch_names, strict=True
        ):
            for text in [f"{label}@@{channel}" for channel in channels] or [str(label)]:
                yield Event(float(onset_s), float(duration_s), text)


def channels_of(info: Any) -> list[Channel]:
    """Return the channels in MNE's `Info`. Those that are marked bad, of another type or not in volts are unfit."""
    channels = []
    for entry, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        unfit = "" if int(entry["unit"]) == _VOLT else "not in volts"
        unfit = unfit if kind in _BRAIN_TYPES else f"of type {kind}"
        name = str(entry["ch_name"])
        channels.append(Channel(name, float(info["sfreq"]), "marked bad" if name in info["bads"] else unfit))
    return channels


def subject_of(info: Any) -> str | None:
    """Return the subject that MNE's `Info` names, if any."""
    return (info.get("subject_info") or {}).get("his_id") or None


@contextmanager
def _silenced() -> Iterator[None]:
    """Disable MNE's logger, since some readers ignore `verbose`. Its warnings are still raised."""
    logger = logging.getLogger("mne")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


@contextmanager
def staged(original: Path, files: Mapping[str, Path | str]) -> Iterator[Path]:
    """Yield the first of `files` in a scratch folder that has them all, each as a link to a path or as a text.

    This shows MNE a recording under the names that it expects. Where links cannot be made, it yields `original`.
    """
    with tempfile.TemporaryDirectory() as folder:
        try:
            for name, content in files.items():
                if isinstance(content, Path):
                    Path(folder, name).symlink_to(content.absolute())
                else:
                    Path(folder, name).write_text(content, encoding="utf-8")
            first = Path(folder, next(iter(files)))
        except OSError:
            first = original
        yield first
