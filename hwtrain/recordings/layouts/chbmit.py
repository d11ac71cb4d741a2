"""The CHB-MIT Scalp EEG Database as PhysioNet ships it: chbNN/chbNN_MM.edf beside chbNN-summary.txt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.edf import EdfSource
from hwtrain.recordings.layouts.timelines import are_apart, header_clocks_s, on_timeline
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Absent, Channel, Hints, Source
from hwtrain.recordings.text import read_text
from hwtrain.utils.files import files_below

SUMMARY = re.compile(r"(?i)(chb[0-9]+)-summary\.txt")

_SIGNAL = re.compile(r"(?i)(chb[0-9]+)[a-z]?_[0-9]+\+?\.edf")
_RATE_HZ = 256.0
_DAY_S, _HOUR_S = 86_400, 3_600
_SLACK_S = 60  # by this much a file may seem to start before the last one ends
_SAME_PERSON = {"chb21": "chb01"}
_LISTS_ONLY_SEIZURES = "chb24"


@dataclass
class Entry:
    """What a summary says of one file."""

    name: str
    channels: Sequence[str]
    start_s: int | None = None  # by the clock, whose hours can pass 24
    end_s: int | None = None
    count: int | None = None
    times_s: list[float] = field(default_factory=list)  # the start and the end of each seizure

    @property
    def events(self) -> list[Event]:
        """The file's seizures, as events."""
        pairs = zip(self.times_s[::2], self.times_s[1::2], strict=True)
        return [Event(onset_s, end_s - onset_s, "seizure") for onset_s, end_s in pairs]


def read_chbmit(root: Path, patients: Sequence[str] = ()) -> list[Recording]:
    """Return the recordings of these patients, or of all, with the seizures that their summaries list.

    A file that its summary does not list has None for its events, which is not the same as no seizures.
    """
    summaries: dict[str, Path] = {}
    signals: dict[str, dict[str, Path]] = {}
    for path in files_below(root):
        if match := SUMMARY.fullmatch(path.name):
            summaries[match[1].lower()] = path
        elif match := _SIGNAL.fullmatch(path.name):
            signals.setdefault(match[1].lower(), {})[path.name.lower()] = path
    if not summaries and not signals:
        raise UserError(f"{root} has no chbNN-summary.txt. Give the folder that holds chb01, chb02 and so on.")
    recordings = []
    for case in patients or sorted({*summaries, *signals}):
        if case not in summaries:
            raise UserError(f"{root} has no {case}-summary.txt, which lists that patient's seizures. Download it.")
        recordings += _case(case, summaries[case], signals.get(case, {}))
    return recordings


def read_summary(path: Path) -> list[Entry]:
    """Return an entry for each file that a chbNN-summary.txt lists."""
    entries: list[Entry] = []
    channels: list[str] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        key, _, value = " ".join(line.split()).strip('",;').partition(":")
        key, value = key.strip().lower(), value.strip()
        try:
            if key.startswith("channels"):
                channels = []
            elif re.fullmatch(r"channel [0-9]+", key):
                channels.append(value)
            elif key == "file name":
                entries.append(Entry(value.lower(), channels))
            elif key in ("file start time", "file end time"):
                hours, minutes, seconds = map(int, value.split(":"))
                setattr(entries[-1], f"{key.split()[1]}_s", _HOUR_S * hours + 60 * minutes + seconds)
            elif key == "number of seizures in file":
                entries[-1].count = int(value)
            elif match := re.fullmatch(r"seizure(?: [0-9]+)? (start|end) time", key):
                times_s, time_s = entries[-1].times_s, float(value.lower().removesuffix("seconds"))
                if (match[1] == "end") != len(times_s) % 2 or (match[1] == "end" and time_s < times_s[-1]):
                    raise ValueError
                times_s.append(time_s)
        except (ValueError, IndexError) as error:
            raise UserError(
                f"{path}, line {number}: {line.strip()[:60]!r} does not fit there. Get it again."
            ) from error
    for entry in entries:
        if entry.count is None or 2 * entry.count != len(entry.times_s):
            raise UserError(f"{path} does not list as many seizures for {entry.name} as it counts. Get it again.")
    if not entries:
        raise UserError(f"{path} lists no files. Get it again.")
    return entries


def _case(case: str, summary: Path, signals: dict[str, Path]) -> list[Recording]:
    entries = read_summary(summary)

    def recording(name: str, source: Source, events: list[Event] | None) -> Recording:
        return Recording(f"{case}/{name}", source, events=events, subject=_SAME_PERSON.get(case, case))

    listed = [recording(entry.name, _source(entry, signals, summary.parent), entry.events) for entry in entries]
    others = [
        recording(name, EdfSource(path, Hints()), [] if _is_free_of_seizures(case, path) else None)
        for name, path in signals.items()
        if name not in {entry.name for entry in entries}
    ]
    return _placed(case, listed + others, _summary_clocks_s(entries, listed))


def _is_free_of_seizures(case: str, unlisted: Path) -> bool:
    return case == _LISTS_ONLY_SEIZURES and not unlisted.with_name(f"{unlisted.name}.seizures").exists()


def _source(entry: Entry, signals: dict[str, Path], folder: Path) -> Source:
    if entry.name in signals:
        return EdfSource(signals[entry.name], Hints())
    duration_s = _HOUR_S if entry.start_s is None or entry.end_s is None else (entry.end_s - entry.start_s) % _DAY_S
    return Absent(folder / entry.name, [Channel(name, _RATE_HZ) for name in entry.channels], duration_s)


def _summary_clocks_s(entries: list[Entry], recordings: list[Recording]) -> dict[Recording, float]:
    """Return each file's start. A summary has no dates, so it is the first such time of day after the last file."""
    clocks_s, earliest_s = {}, 0.0
    for entry, recording in zip(entries, recordings, strict=True):
        if entry.start_s is not None:
            clocks_s[recording] = earliest_s + (entry.start_s - earliest_s) % _DAY_S
            earliest_s = clocks_s[recording] + max(0.0, recording.source.duration_s - _SLACK_S)
    return clocks_s


def _placed(case: str, recordings: list[Recording], by_summary: dict[Recording, float]) -> list[Recording]:
    """Return the recordings on one timeline, by their headers' start times or else by the summary's.

    The headers' dates are anonymised, but their differences are true, and only they can show a gap of over a day.
    """
    present = [recording for recording in recordings if not isinstance(recording.source, Absent)]
    clocks_s = dict(zip(present, header_clocks_s(present) or (), strict=False))
    if anchors := [recording for recording in by_summary if recording in clocks_s]:
        anchor = anchors[0]
        for recording, summary_s in by_summary.items():  # a missing file keeps its distance from the one before
            anchor = recording if recording in anchors else anchor
            clocks_s.setdefault(recording, clocks_s[anchor] + summary_s - by_summary[anchor])
    labelled = [recording for recording in present if recording.events is not None]
    for candidate in (clocks_s, by_summary):
        placed = [recording for recording in recordings if recording in candidate]
        if placed and {*labelled} <= {*placed} and are_apart(labelled, [candidate[each] for each in labelled]):
            first_s = min(candidate.values())
            unplaced = [recording for recording in recordings if recording not in candidate]
            return on_timeline(placed, case, [candidate[recording] - first_s for recording in placed]) + unplaced
    return sorted(recordings, key=lambda recording: recording.name)
