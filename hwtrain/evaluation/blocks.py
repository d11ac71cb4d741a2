"""Functions that assign windows to folds by time or by event. The tasks build their splits from these."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hwtrain.errors import UserError
from hwtrain.evaluation.trigger import IntArray
from hwtrain.training.corpus import Corpus

USUAL_FOLDS = 5


def fold_count(folds: int | None, most: int, split: str) -> int:
    """Return the number of folds, given `cv.folds` and the most that the data allows.

    If `folds` is None, a split by seizure gets one fold for each seizure, and any other split gets up to five.
    """
    if most < 2:
        raise UserError(f"cv.split={split} needs two {split}s, and the data has {most}. Try cv.split=time.")
    if folds is not None and folds > most:
        raise UserError(f"cv.folds={folds} is too many: the {split}s allow at most {most} folds. Use fewer folds.")
    return folds or (most if split == "seizure" else min(most, USUAL_FOLDS))


def equal_blocks(count: int, folds: int) -> IntArray:
    """Return the block number of each of `count` consecutive items, for `folds` blocks of nearly equal size."""
    return np.arange(count) * folds // count


def numbered(names: Sequence[str | None]) -> IntArray:
    """Return a number for each name, which is the same for equal names."""
    return np.unique([name or "" for name in names], return_inverse=True)[1]


def subject_of_each_window(corpus: Corpus) -> IntArray:
    """Return a number for each window, which is the same for the windows of one subject."""
    return numbered([recording.subject for recording in corpus.recordings]).take(corpus.windows.recordings.numpy())


def files_sharing_an_event(corpus: Corpus) -> IntArray:
    """Return a group number for each recording. Recordings share a group only if one event spans both."""
    windows = corpus.windows
    count, in_event = int(windows.recordings.max()) + 1, windows.episodes >= 0
    ends = windows.recordings[in_event].numpy(), count + windows.episodes[in_event].numpy()
    links = coo_array((np.ones(len(ends[0])), ends), shape=(count + int(windows.episodes.max()) + 1,) * 2)
    return np.unique(connected_components(links, directed=False)[1][:count], return_inverse=True)[1]


def each_subjects_time(corpus: Corpus, divide: Callable[[IntArray], IntArray]) -> IntArray:
    """Return the fold of each window, dividing each subject's time separately and never splitting an event.

    `divide` takes the indices of one subject's windows, and returns their folds.
    """
    subjects, episodes = subject_of_each_window(corpus), corpus.windows.episodes.numpy()
    assigned = np.empty(len(subjects), np.int64)
    for members in (np.flatnonzero(subjects == subject) for subject in np.unique(subjects)):
        assigned[members] = _kept_whole(divide(members), episodes[members])
    return np.unique(assigned, return_inverse=True)[1]


def events_in_turn(corpus: Corpus, folds: int | None) -> tuple[IntArray, IntArray, int]:
    """Assign the events to folds: one event each or, with fewer folds than events, a few consecutive ones.

    Return each window's fold, the indices of the windows outside events, which have none yet, and the number of folds.
    """
    episodes = corpus.windows.episodes.numpy()
    events, ranks = np.unique(episodes[episodes >= 0], return_inverse=True)
    count, assigned = fold_count(folds, len(events), "seizure"), np.full(len(episodes), -1)
    assigned[episodes >= 0] = equal_blocks(len(events), count)[ranks]
    return assigned, np.flatnonzero(episodes < 0), count


def windows_of_relatives(corpus: Corpus, groups: IntArray) -> Iterator[list[tuple[IntArray, IntArray]]]:
    """Yield a list for each group of related recordings, with a pair of index arrays for each member.

    A pair holds the member's windows, and the windows of the group's leader at the same times. The leader is the
    recording with the most windows in events, and comes first.
    """
    windows = corpus.windows
    borders = np.searchsorted(windows.recordings.numpy(), np.arange(len(groups) + 1))
    onsets_s, in_event = windows.onsets_s.numpy(), windows.episodes.numpy() >= 0
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = [np.arange(*borders[number : number + 2]) for number in np.flatnonzero(groups == group)]
        members.sort(key=lambda indices: -in_event[indices].sum())
        leader, times_s = members[0], [onsets_s[indices] - onsets_s[indices[0]] for indices in members]
        nearest = [np.searchsorted(times_s[0], its_s - corpus.task.window_s / 2) for its_s in times_s]
        yield [(indices, leader.take(rank, mode="clip")) for indices, rank in zip(members, nearest, strict=True)]


def with_relatives(corpus: Corpus, assigned: IntArray, groups: IntArray, cut_in_time: bool) -> IntArray:
    """Return the folds, changed so that simultaneous windows of related recordings are in the same fold.

    With `cut_in_time`, a group of continuous recordings that the folds had separated is cut into equal blocks anew.
    """
    assigned, count, episodes = assigned.copy(), int(assigned.max()) + 1, corpus.windows.episodes.numpy()
    for pairs in windows_of_relatives(corpus, groups):
        if any((assigned[indices] != assigned[leading]).any() for indices, leading in pairs):
            if cut_in_time and corpus.recordings[0].label is None:
                leader = pairs[0][0]
                assigned[leader] = _kept_whole(equal_blocks(len(leader), count), episodes[leader])
            for indices, leading in pairs:
                assigned[indices] = assigned[leading]
    return np.unique(assigned, return_inverse=True)[1]


def _kept_whole(assigned: IntArray, episodes: IntArray) -> IntArray:
    """Return the folds, with all windows of each event moved to the fold of its middle window."""
    in_event = np.flatnonzero(episodes >= 0)
    _, firsts, ranks, lengths = np.unique(
        episodes[in_event], return_index=True, return_inverse=True, return_counts=True
    )
    assigned[in_event] = assigned[in_event[firsts + lengths // 2]][ranks]
    return assigned
