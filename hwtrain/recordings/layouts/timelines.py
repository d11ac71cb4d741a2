"""Putting a subject's recordings on one clock."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from hwtrain.recordings.recording import Recording

_OVERLAP_S = 1.0  # headers round their times to seconds


def header_clocks_s(recordings: Sequence[Recording]) -> list[float] | None:
    """Each start, counted from the first. None if one is not known, or if they overlap, as anonymised ones do."""
    starts = [each.source.start for each in recordings if each.source.start is not None]
    if not starts or len(starts) < len(recordings):
        return None
    clocks_s = [(start - min(starts)).total_seconds() for start in starts]
    return clocks_s if are_apart(recordings, clocks_s) else None


def are_apart(recordings: Sequence[Recording], clocks_s: Sequence[float]) -> bool:
    spans_s = sorted((clock_s, each.source.duration_s) for each, clock_s in zip(recordings, clocks_s, strict=True))
    return all(one[0] + one[1] <= other[0] + _OVERLAP_S for one, other in pairwise(spans_s))


def on_timeline(recordings: Sequence[Recording], timeline: str, clocks_s: Sequence[float]) -> list[Recording]:
    placed = [replace(each, timeline=timeline, clock_s=at_s) for each, at_s in zip(recordings, clocks_s, strict=True)]
    return sorted(placed, key=lambda each: each.clock_s)
