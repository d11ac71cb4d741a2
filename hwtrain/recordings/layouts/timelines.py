"""Putting a subject's recordings on one clock."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from hwtrain.recordings.recording import Recording

_OVERLAP_S = 1.0  # headers round their times to seconds


def header_clocks_s(recordings: Sequence[Recording]) -> list[float] | None:
    """Return each recording's start by its header, in seconds from the first.

    The result is None if a start is not known, or if the recordings overlap, as anonymised ones do.
    """
    starts = [recording.source.start for recording in recordings if recording.source.start is not None]
    if not starts or len(starts) < len(recordings):
        return None
    clocks_s = [(start - min(starts)).total_seconds() for start in starts]
    return clocks_s if are_apart(recordings, clocks_s) else None


def are_apart(recordings: Sequence[Recording], clocks_s: Sequence[float]) -> bool:
    """Return whether recordings that start at these times overlap by at most a second of rounding."""
    spans_s = sorted(
        (clock_s, recording.source.duration_s) for recording, clock_s in zip(recordings, clocks_s, strict=True)
    )
    return all(one[0] + one[1] <= other[0] + _OVERLAP_S for one, other in pairwise(spans_s))


def on_timeline(recordings: Sequence[Recording], timeline: str, clocks_s: Sequence[float]) -> list[Recording]:
    """Return the recordings in time order, on one timeline on which they start at these times."""
    placed = [
        replace(recording, timeline=timeline, clock_s=at_s)
        for recording, at_s in zip(recordings, clocks_s, strict=True)
    ]
    return sorted(placed, key=lambda recording: recording.clock_s)


def on_subjects_timelines(recordings: Sequence[Recording]) -> list[Recording]:
    """Put each subject's recordings on one timeline, since the preictal time may begin in the file before."""
    placed = []
    for subject in dict.fromkeys(recording.subject for recording in recordings):
        members = [recording for recording in recordings if recording.subject == subject]
        clocks_s = header_clocks_s(members)
        placed += members if clocks_s is None else on_timeline(members, f"subject {subject}", clocks_s)
    return placed
