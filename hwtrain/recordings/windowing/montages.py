"""The channels that most recordings of a corpus have, and the stray files that lack them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.recordings.channels import Derivation, derive, is_excluded, left_out, usable
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Channel, Source
from hwtrain.recordings.windowing.bad_channels import without_bad_marks
from hwtrain.recordings.windowing.strays import MINORITY, Strays
from hwtrain.utils.notes import counted, some_of


class Header(NamedTuple):
    """The recordings that have the same channels, whichever of these each marks as bad."""

    source: Source  # the first of them, without its marks
    brain: dict[str, int]  # the index of each brain signal, by its name
    offered: list[str]  # those that are not excluded
    recordings: list[Recording]

    def derive(self, names: Sequence[str]) -> list[Derivation]:
        """Return how to compute each channel from the brain signals. It is flat if they do not give it."""
        indices = set(self.brain.values())
        return [
            each if each and all(index in indices for index, _ in each) else () for each in derive(self.source, names)
        ]


def headers_of(recordings: Sequence[Recording], excluded: Sequence[str]) -> list[Header]:
    """Return the distinct headers of these recordings. Most files of a corpus have the same."""
    headers: dict[tuple[Channel, ...], Header] = {}
    for recording in recordings:
        source = without_bad_marks(recording.source)
        if (key := tuple(source.channels)) not in headers:
            brain = usable(source)
            headers[key] = Header(source, brain, [name for name in brain if not is_excluded(name, excluded)], [])
        headers[key].recordings.append(recording)
    return list(headers.values())


def class_shares(groups: Sequence[Sequence[Recording]]) -> NDArray[np.float64]:
    """Return each group's share of each class as (classes, groups). Recordings with events count as a class."""
    labels = [[bool(r.events) if r.label is None else r.label for r in group] for group in groups]
    counts = np.array([[of_group.count(label) for of_group in labels] for label in set().union(*labels)])
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def usual_channels(
    headers: Sequence[Header], weights: Mapping[Recording, float], in_each_class: bool
) -> tuple[Header, list[str]]:
    """Return the channels that two thirds of the recordings have or can build, and the header that names them.

    With `in_each_class`, half of each class must have a channel too, or a model could tell a class by its absence.
    Channels that all recordings have count twice, so bipolar pairs win over electrodes that some files lack.
    """
    shares = np.array([sum(weights[recording] for recording in header.recordings) for header in headers])
    shares, of_classes = shares / shares.sum(), class_shares([header.recordings for header in headers])
    choices = []
    for header in {tuple(header.offered): header for header in reversed(headers)}.values():
        has = np.array([[bool(each) for each in other.derive(header.offered)] for other in headers], bool)
        is_usual = shares @ has >= 1 - MINORITY
        if in_each_class:
            is_usual &= (of_classes @ ~has <= 0.5).all(axis=0)
        score = round(float((shares @ has + has.all(axis=0))[is_usual].sum()), 6)
        names = [name for name, usual in zip(header.offered, is_usual, strict=True) if usual]
        choices.append((-score, headers.index(header), names))
    _, number, names = min(choices)
    return headers[number], names


def leave_out_for_channels(strays: Strays, excluded: Sequence[str]) -> None:
    """Leave out the files that have no brain signal, and the few that have under half of the usual channels."""
    headers = headers_of(strays.kept, excluded)
    if len(headers) == 1 or not any(header.brain for header in headers):
        return
    strays.leave_out(
        {
            recording: _no_brain_signal(header)
            for header in headers
            if not header.brain
            for recording in header.recordings
        },
        "Name the channels to use in data.channels",
    )
    headers = [header for header in headers if header.brain]
    _, usual = usual_channels(headers, strays.weights, in_each_class=False)
    causes = {r: cause for header in headers if (cause := _why_stray(header, usual)) for r in header.recordings}
    # A patient whose electrodes are all their own, as implanted ones are, is no stray.
    subjects = {r.subject for r in causes if r.events or r.label is not None} - {None}
    subjects -= {recording.subject for recording in strays.kept if recording not in causes}
    causes = {recording: cause for recording, cause in causes.items() if recording.subject not in subjects}
    if strays.are_strays(causes.keys()):
        strays.leave_out(causes, "Name channels that all files have in data.channels")


def require_channels(header: Header) -> None:
    """Raise a `UserError` if a header has no brain signal, or data.exclude_channels leaves none."""
    if not header.brain:
        raise UserError(f"{header.source.path} {_no_brain_signal(header)}. Name the channels to use in data.channels.")
    if not header.offered:
        raise UserError(f"data.exclude_channels leaves no channel of {header.source.path}. Exclude fewer.")


def _no_brain_signal(header: Header) -> str:
    return f"has no brain signal, only {some_of(f'{name} ({why})' for name, why in left_out(header.source).items())}"


def _why_stray(header: Header, usual: Sequence[str]) -> str:
    shared, own = sum(map(bool, header.derive(usual))), len(header.offered)
    if not header.source.named and own > 2 * len(usual) > 0:
        return f"has {own:,} channels where most recordings have {len(usual)}"
    if 2 * shared >= len(usual) or (not shared and own == len(usual)):  # the second is matched by position
        return ""
    return (
        f"has {shared or 'none'} of the {counted(len(usual), 'channel')} that most recordings have ({some_of(usual)})"
    )
