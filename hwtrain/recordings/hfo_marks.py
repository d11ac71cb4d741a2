"""Marks of high-frequency oscillations, each of one kind on one channel, as in `ripple_AHR3-4`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.files import natural_order
from hwtrain.recordings.channels import derive, electrodes, is_excluded, listed, same_channel, usable
from hwtrain.recordings.events import Event
from hwtrain.recordings.recording import Recording, some_of
from hwtrain.recordings.source import Source

RIPPLE, FAST_RIPPLE, BOTH, ANY = "ripple", "fr", "frandr", "hfo"
_SPELLINGS = {
    **dict.fromkeys(("ripple", "ripples"), RIPPLE),
    **dict.fromkeys(("fr", "fastripple", "fastripples"), FAST_RIPPLE),
    **dict.fromkeys(("frandr", "both"), BOTH),
    **dict.fromkeys(("hfo", "any", "ripple+fr", "fr+ripple"), ANY),
}
_LABEL = re.compile(r"(?i)(frandr|fast[ _-]?ripple|ripple|fr|hfo)(?:[ _:]+(\S.*))?")
_CONTACT = re.compile(r"(.*\D)([0-9]+)")
_SHORTEST_SHAFT, _FEWEST_SHAFTS = 4, 2


class Mark(NamedTuple):
    onset_s: float
    duration_s: float
    kind: str
    channel: str  # empty if the label names none


def kind_of(key: str, name: object) -> str:
    """A setting as one of the four kinds."""
    if (kind := _SPELLINGS.get(re.sub(r"[\s_-]", "", str(name)).casefold())) is None:
        raise UserError(f"{key}={name!r} is not valid: give ripple, fr (fast ripple), frandr (both at once) or any.")
    return kind


def is_bare_kind(label: str) -> bool:
    return bool((match := _LABEL.fullmatch(label)) and not match[2])


def marks_of(events: Iterable[Event]) -> list[Mark]:
    """The events that are HFOs."""
    matches = ((each, _LABEL.fullmatch(each.label)) for each in events)
    return [Mark(*each[:2], kind_of("label", match[1]), match[2] or "") for each, match in matches if match]


def is_of(mark: Mark, kind: str) -> bool:
    return kind in (mark.kind, ANY)


def on_channel(marks: Iterable[Mark], channel: str, kind: str) -> tuple[list[Event], list[Event]]:
    """A channel's marks of this kind, and its others."""
    own = [each for each in marks if not each.channel or same_channel(each.channel, channel)]
    events = [(Event(*each[:3]), is_of(each, kind)) for each in own]
    return [each for each, wanted in events if wanted], [each for each, wanted in events if not wanted]


def marked_channels(marks: Iterable[Mark]) -> list[str]:
    spellings = {electrodes(name): name for name in {each.channel for each in marks} if name}
    return sorted(spellings.values(), key=natural_order)


def by_channel(
    recordings: Sequence[Recording], kind: str, wanted: Sequence[str], excluded: Sequence[str]
) -> tuple[list[Recording], list[str]]:
    """A recording for each file and channel, and notes. A channel that a subject's marks never name was not read."""
    marks = {each: marks_of(each.events or ()) for each in recordings}
    of_subject: dict[str | None, list[Mark]] = {}
    for recording, own in marks.items():
        of_subject.setdefault(recording.subject, []).extend(own)
    marked = {subject: marked_channels(own) for subject, own in of_subject.items()}
    result, lacking, seen = [], [], list(wanted)
    for recording, own in marks.items():
        source, named = recording.source, marked_channels(own)
        if len(listed(source)) == 1 and len(named) < 2:  # the name in such a file is often not the marks'
            names = named or list(listed(source))
        elif unplaced := next((each for each in own if not each.channel), None):
            raise UserError(
                f"{recording.name} has several channels, and its {unplaced.kind} at {unplaced.onset_s:g} s names none. "
                "Label it as in ripple_A1-2, or add a channels column."
            )
        else:
            offered = list(wanted) or marked[recording.subject]
            names = [name for name, found in zip(offered, derive(source, offered), strict=True) if found]
            lacking += [f"{name} in {recording.name}" for name in offered if name not in names]
        seen += [*names, *listed(source)]
        for name in (each for each in names if not is_excluded(each, excluded)):
            events, others = on_channel(own, name, kind)
            result.append(
                replace(recording, name=f"{recording.name} {name}", channel=name, events=events, others=others)
            )
    for each in excluded:
        if not any(is_excluded(name, [each]) for name in seen):
            raise UserError(f"data.exclude_channels has {each}, which is not a channel. There are {some_of(seen)}.")
    if not any(each.events for each in result):
        kinds = sorted({mark.kind for own in marks.values() for mark in own})
        cause = f"the files lack {some_of(lacking)}" if lacking else f"the marks are of {', '.join(kinds) or 'no HFO'}"
        raise UserError(f"no channel has a mark of {kind}: {cause}. Check data.positive, and labels like ripple_A1-2.")
    return result, [f"These channels are missing or bad, and were left out: {some_of(lacking)}."] * bool(lacking)


def neighbouring_pairs(source: Source) -> list[str]:
    """The bipolar pairs of depth electrodes, if that is what the channels' names show: A1 to A4, B1 to B4 and so on."""
    shafts: dict[str, set[int]] = {}
    for name in usable(source):
        contact, reference = electrodes(name)
        if not (match := _CONTACT.fullmatch(contact)) or not same_channel(f"{contact}-{reference}".strip("-"), contact):
            return []
        shafts.setdefault(match[1], set()).add(int(match[2]))
    pairs = {name: [f"{name}{k}-{k + 1}" for k in sorted(own) if k + 1 in own] for name, own in shafts.items()}
    long = sum(len(each) >= _SHORTEST_SHAFT - 1 for each in pairs.values())
    return [pair for each in pairs.values() for pair in each] if long >= _FEWEST_SHAFTS and all(pairs.values()) else []
