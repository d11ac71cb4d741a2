"""Marks of high-frequency oscillations, each of one kind on one channel, as in `ripple_AHR3-4`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.channels import derive, electrodes, is_excluded, listed, same_channel, usable
from hwtrain.recordings.events import Event
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Source
from hwtrain.recordings.windowing.matching import check_exclusions
from hwtrain.utils.files import natural_order
from hwtrain.utils.notes import some_of

RIPPLE, FAST_RIPPLE, BOTH, ANY = "ripple", "fr", "frandr", "hfo"
_SPELLINGS = {
    **dict.fromkeys(("ripple", "ripples"), RIPPLE),
    **dict.fromkeys(("fr", "fastripple", "fastripples"), FAST_RIPPLE),
    **dict.fromkeys(("frandr", "both"), BOTH),
    **dict.fromkeys(("hfo", "any", "ripple+fr", "fr+ripple"), ANY),
}
_LABEL = re.compile(r"(?i)(frandr|fast[ _-]?ripple|ripple|fr|hfo)(?:[ _:@]+(\S.*))?")
_CONTACT = re.compile(r"(.*\D)([0-9]+)")
_SHORTEST_SHAFT, _FEWEST_SHAFTS = 4, 2


class Mark(NamedTuple):
    """An HFO of one kind on one channel, in seconds from its recording's first sample."""

    onset_s: float
    duration_s: float
    kind: str
    channel: str  # empty if the label names none


def kind_of(key: str, name: object) -> str:
    """Return the kind of HFO that the setting `key` names in any spelling: "ripple", "fr", "frandr" or "hfo"."""
    if (kind := _SPELLINGS.get(re.sub(r"[\s_-]", "", str(name)).casefold())) is None:
        raise UserError(f"{key}={name!r} is not valid: give ripple, fr (fast ripple), frandr (both at once) or any.")
    return kind


def is_bare_kind(label: str) -> bool:
    """Return whether a label names a kind of HFO and no channel."""
    return bool((match := _LABEL.fullmatch(label)) and not match[2])


def marks_of(events: Iterable[Event]) -> list[Mark]:
    """Return the events that are HFOs, as marks."""
    matches = ((event, _LABEL.fullmatch(event.label)) for event in events)
    return [Mark(*event[:2], kind_of("label", match[1]), match[2] or "") for event, match in matches if match]


def is_of(mark: Mark, kind: str) -> bool:
    """Return whether a mark counts as this kind. Every mark counts as "hfo"."""
    return kind in (mark.kind, ANY)


def on_channel(marks: Iterable[Mark], channel: str, kind: str) -> tuple[list[Event], list[Event]]:
    """Return a channel's marks of this kind, and its other marks, as events. A mark with no channel is on all."""
    channel_marks = [mark for mark in marks if not mark.channel or same_channel(mark.channel, channel)]
    events = [(Event(*mark[:3]), is_of(mark, kind)) for mark in channel_marks]
    return [event for event, wanted in events if wanted], [event for event, wanted in events if not wanted]


def marked_channels(marks: Iterable[Mark]) -> list[str]:
    """Return the channels that the marks name, each in one spelling, in natural order."""
    spellings = {electrodes(name): name for name in {mark.channel for mark in marks} if name}
    return sorted(spellings.values(), key=natural_order)


def by_channel(
    recordings: Sequence[Recording], kind: str, wanted: Sequence[str], excluded: Sequence[str]
) -> tuple[list[Recording], list[str]]:
    """Return a recording for each file and channel, and notes.

    A channel that a subject's marks never name was probably not reviewed, so by default it is left out.
    """
    marks = {recording: marks_of(recording.events or ()) for recording in recordings}
    of_subject: dict[str | None, list[Mark]] = {}
    for recording, file_marks in marks.items():
        of_subject.setdefault(recording.subject, []).extend(file_marks)
    marked = {subject: marked_channels(subject_marks) for subject, subject_marks in of_subject.items()}
    result, lacking, seen = [], [], list(wanted)
    for recording, file_marks in marks.items():
        source, named = recording.source, marked_channels(file_marks)
        if len(listed(source)) == 1 and len(named) < 2:  # its only channel may have another name in the marks
            names = named or list(listed(source))
        elif unplaced := next((mark for mark in file_marks if not mark.channel), None):
            raise UserError(
                f"{recording.name} has several channels, and its {unplaced.kind} at {unplaced.onset_s:g} s names none. "
                "Label it as in ripple_A1-2, or add a channels column."
            )
        else:
            offered = list(wanted) or marked[recording.subject]
            names = [name for name, derivation in zip(offered, derive(source, offered), strict=True) if derivation]
            lacking += [f"{name} in {recording.name}" for name in offered if name not in names]
        seen += [*names, *listed(source)]
        for name in (name for name in names if not is_excluded(name, excluded)):
            events, others = on_channel(file_marks, name, kind)
            result.append(
                replace(recording, name=f"{recording.name} {name}", channel=name, events=events, others=others)
            )
    check_exclusions([], seen, excluded)
    if not any(recording.events for recording in result):
        kinds = sorted({mark.kind for file_marks in marks.values() for mark in file_marks})
        cause = f"the files lack {some_of(lacking)}" if lacking else f"the marks are of {', '.join(kinds) or 'no HFO'}"
        raise UserError(f"no channel has a mark of {kind}: {cause}. Check data.positive, and labels like ripple_A1-2.")
    notes = [f"These channels are missing or bad, and were left out: {some_of(lacking)}."] if lacking else []
    return result, notes


def neighbouring_pairs(source: Source) -> list[str]:
    """Return the bipolar pairs of depth electrodes, if the channels have such names: A1 to A4, B1 to B4 and so on."""
    shafts: dict[str, set[int]] = {}
    for name in usable(source):
        contact, reference = electrodes(name)
        if not (match := _CONTACT.fullmatch(contact)) or not same_channel(f"{contact}-{reference}".strip("-"), contact):
            return []
        shafts.setdefault(match[1], set()).add(int(match[2]))
    pairs = {
        name: [f"{name}{k}-{k + 1}" for k in sorted(contacts) if k + 1 in contacts] for name, contacts in shafts.items()
    }
    if sum(len(shaft) >= _SHORTEST_SHAFT - 1 for shaft in pairs.values()) < _FEWEST_SHAFTS or not all(pairs.values()):
        return []
    return [pair for shaft in pairs.values() for pair in shaft]
