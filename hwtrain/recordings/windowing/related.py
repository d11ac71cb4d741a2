"""Recordings that are not independent of each other, and so must share a fold."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hwtrain.recordings.recording import Recording
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.windowing.landmarks import Numbers
from hwtrain.recordings.windowing.overlaps import Overlap, find_overlaps
from hwtrain.recordings.windowing.plan import Plan
from hwtrain.recordings.windowing.simultaneous import simultaneous_pairs

_NEARLY_ALL = 0.95


class Relatives(NamedTuple):
    """Three groupings of the recordings. Each gives every recording a number, and related ones have the same.

    Attributes:
        simultaneous: Channels that were recorded at the same time, as their signals show.
        namesakes: Segments of different classes with one name, such as `ictal/a.edf` and `postictal/a.edf`.
        overlapping: Recordings that hold the same signal for some time, or are linked by others that do.
        overlaps: The times that they share.
        files: For each recording, the number by which `overlaps` name its file. With HFOs, a file has several.
    """

    simultaneous: Numbers
    namesakes: Numbers
    overlapping: Numbers
    overlaps: Sequence[Overlap]
    files: Numbers

    @property
    def groups(self) -> Numbers:
        """The union of the three groupings."""
        return joined(self.simultaneous, self.namesakes, self.overlapping)


def find_relatives(plan: Plan, recordings: Sequence[Recording], classes: Sequence[str]) -> Relatives:
    """Return the groups of related recordings. They do not depend on the model's window or rate."""
    files = _numbered(r.name if r.channel is None else r.name.removesuffix(f" {r.channel}") for r in recordings)
    firsts = [recordings[number] for number in np.unique(files, return_index=True)[1]]
    signals = [Signal(first.source, (), plan.sample_rate_hz) for first in firsts]
    for number, recording in zip(files, recordings, strict=True):
        derivations = [*signals[number].derivations, *plan.signals[recording].derivations]
        signals[number] = Signal(recording.source, derivations, plan.sample_rate_hz)
    # Files on a timeline follow each other.
    overlaps = find_overlaps(signals) if len({first.timeline or first for first in firsts}) > 1 else []
    alone = np.flatnonzero([first.timeline is None for first in firsts])
    pairs = simultaneous_pairs([signals[number] for number in alone]) if len(alone) > 1 else []
    simultaneous = components(alone[_ends(pairs)], len(firsts))
    if recordings[0].label is not None:  # neighbouring electrodes can be as alike as copies, as some of Bonn's are
        overlaps = [overlap for overlap in overlaps if not _are_channels(overlap, firsts, simultaneous)]
    overlapping = components(_ends([overlap[:2] for overlap in overlaps]), len(firsts))
    names = _numbered(_name_without_class(recording, classes) for recording in recordings)
    return Relatives(simultaneous[files], names, overlapping[files], overlaps, files)


def _are_channels(overlap: Overlap, files: Sequence[Recording], simultaneous: Numbers) -> bool:
    """Return whether an overlap is all of two files that are already known to be simultaneous."""
    longer_s = max(files[number].source.duration_s for number in overlap[:2])
    return simultaneous[overlap.first] == simultaneous[overlap.second] and overlap.duration_s > _NEARLY_ALL * longer_s


def _ends(pairs: Sequence[tuple[int, int]]) -> Numbers:
    return np.array(pairs, np.int64).reshape(-1, 2).T


def joined(*groupings: Numbers) -> Numbers:
    """Return the union of these groupings: two items share a group if any grouping links them."""
    count = len(groupings[0])
    firsts = [np.unique(groups, return_index=True, return_inverse=True)[1:] for groups in groupings]
    leaders = np.concatenate([first[group] for first, group in firsts])
    return components(np.stack([np.tile(np.arange(count), len(groupings)), leaders]), count)


def _numbered(names: Iterable[str]) -> Numbers:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])


def components(ends: Numbers, count: int) -> Numbers:
    """Return a group number for each of `count` items, given the two ends of each link as (2, links)."""
    links = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


def _name_without_class(recording: Recording, classes: Sequence[str]) -> str:
    """Return the path without its class's folder, and without that folder's name where the file repeats it."""
    *folders, file = recording.name.casefold().split("/")
    name = "" if recording.label is None else classes[recording.label].casefold()
    if (folder := next((folder for folder in folders if folder in (name, *name.split("+"))), None)) is None:
        return f"\0{recording.name}"
    folders.remove(folder)
    stem = file.rpartition(".")[0] or file
    rest = re.sub(r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", folder))), "", stem, count=1).strip("_-. ")
    # What is left of Z001 and S001 is only a running number.
    return "/".join([*folders, rest if re.search(r"[^\W\d_]", rest) else stem])
