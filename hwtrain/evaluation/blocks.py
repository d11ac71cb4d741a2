"""Functions that assign windows to folds by time or by event. The tasks build their splits from these."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch

from hwtrain.errors import UserError
from hwtrain.evaluation.trigger import IntArray
from hwtrain.recordings.windowing.related import components, joined
from hwtrain.training.corpus import Corpus

USUAL_FOLDS = 5

_TOUCHING = 0.02  # windows that share less than this part of their length only adjoin


def fold_count(folds: int | None, most: int, split: str) -> int:
    """Return the number of folds, given `cv.folds` and the most that the data allows.

    If `folds` is None, a split by seizure gets one fold for each seizure, and any other split gets up to five.
    """
    if most < 2:
        remedy = "Add recordings with more" if split == "seizure" else "Try cv.split=auto"
        raise UserError(f"cv.split={split} needs two {split}s, and the data has {most}. {remedy}.")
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
    ends = torch.stack([windows.recordings[in_event], count + windows.episodes[in_event]]).numpy()
    return np.unique(components(ends, count + int(windows.episodes.max()) + 1)[:count], return_inverse=True)[1]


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


def windows_sharing_signal(corpus: Corpus) -> IntArray:
    """Return a group number for each window. Windows that hold some of the same signal have the same."""
    recordings, window_s = corpus.windows.recordings.numpy(), corpus.task.window_s
    files = corpus.relatives.files[recordings]
    onsets_s = corpus.windows.onsets_s.numpy() - np.array([each.clock_s for each in corpus.recordings])[recordings]
    order = np.lexsort([onsets_s, files])
    borders, onsets_s = np.searchsorted(files[order], np.arange(files.max() + 2)), onsets_s[order]

    def within(file: int, start_s: float, duration_s: float) -> IntArray:
        its_s = onsets_s[borders[file] : borders[file + 1]]
        begin, end = borders[file] + np.searchsorted(its_s, [start_s - window_s, start_s + duration_s])
        return np.arange(int(begin), int(end))

    links = [np.zeros((2, 0), np.int64)]
    for first, second, first_s, second_s, duration_s in corpus.relatives.overlaps:
        one, other = within(first, first_s, duration_s), within(second, second_s, duration_s)
        times_s = np.concatenate([onsets_s[one] - first_s, onsets_s[other] - second_s])
        in_turn = order[np.concatenate([one, other])[times_s.argsort()]]
        shared = np.diff(np.sort(times_s)) < (1 - _TOUCHING) * window_s
        links.append(np.stack([in_turn[:-1][shared], in_turn[1:][shared]]))
    return components(np.hstack(links), len(recordings))


def with_overlaps(corpus: Corpus, divide: Callable[[Corpus], IntArray]) -> IntArray:
    """Return the folds that `divide` gives if shared signal counts once. Its copies go into the same fold.

    Events and segments stay whole, and so does an overlap whose windows begin at different times in its two files.
    """
    windows, shared = corpus.windows, windows_sharing_signal(corpus)
    recordings, episodes = windows.recordings.numpy(), windows.episodes.numpy()
    is_original = recordings == recordings[np.unique(shared, return_index=True)[1]][shared]
    originals = copy.copy(corpus)
    originals.cut = replace(corpus.cut, windows=windows.subset(torch.from_numpy(is_original)))
    events = np.where(episodes >= 0, episodes, -1 - np.arange(len(episodes)))
    wholes = joined(shared, events if corpus.recordings[0].label is None else recordings)
    of_whole = np.empty(wholes.max() + 1, np.int64)
    of_whole[wholes[is_original]] = _kept_whole(divide(originals), wholes[is_original])
    return np.unique(of_whole[wholes], return_inverse=True)[1]


def separated(groups: IntArray, folds: IntArray) -> IntArray:
    """Return the indices of the items whose group lies in more than one fold."""
    _, firsts, ranks = np.unique(groups, return_index=True, return_inverse=True)
    return np.flatnonzero(np.isin(ranks, ranks[folds != folds[firsts][ranks]]))


def _kept_whole(assigned: IntArray, episodes: IntArray) -> IntArray:
    """Return the folds, with all windows of each event moved to the fold of its middle window."""
    in_event = np.flatnonzero(episodes >= 0)
    in_event = in_event[episodes[in_event].argsort(kind="stable")]
    _, firsts, ranks, lengths = np.unique(
        episodes[in_event], return_index=True, return_inverse=True, return_counts=True
    )
    assigned[in_event] = assigned[in_event[firsts + lengths // 2]][ranks]
    return assigned
