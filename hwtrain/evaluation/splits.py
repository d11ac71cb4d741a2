"""Cross-validation folds."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from torch import Tensor

from hwtrain.chips import Chip, Hardware, derive_seed
from hwtrain.errors import UserError, check_choice, check_integer, check_keys
from hwtrain.recordings.windows import Windows
from hwtrain.training.corpus import DETECTION, HFO, SEGMENTS, Corpus, Epochs

Numbers = NDArray[np.int64]

_STRICTEST_FIRST = ("subject", "recording", "time", "seizure")
_USUAL_FOLDS = 5


class Split(NamedTuple):
    name: str
    window_folds: Tensor  # the fold that tests each window

    def notes(self, corpus: Corpus) -> list[str]:
        if self.name == "window":
            return ["The scores are optimistic: windows are shuffled, so each recording is in training and test alike."]
        subjects = _numbered([each.subject for each in corpus.recordings])[corpus.windows.recordings]
        pairs = np.unique(subjects * len(subjects) + self.window_folds.numpy())
        shared = subjects.max() > 0 and len(pairs) > subjects.max() + 1
        return ["A subject can be in training and test alike, so the scores do not hold for new ones."] * bool(shared)


@dataclass(frozen=True, eq=False)
class Fold:
    """One division of the windows, with its own chips. Its two sets are made on request, as there can be many folds."""

    number: int
    tested: Tensor  # a mask over all windows
    corpus: Corpus
    chip_seed: int
    held_out: Tensor | None = None  # more than the tested windows may be kept from training

    @property
    def test(self) -> Windows:
        return self.corpus.windows.subset(self.tested)

    @property
    def training(self) -> Epochs:
        return self.corpus.epochs(~(self.tested if self.held_out is None else self.held_out))

    def chips(self, hardware: Hardware, count: int) -> list[Chip]:
        """Where nothing is random, one chip stands for all."""
        return [Chip(index, self.chip_seed) for index in range(count if hardware.chips_differ else 1)]


def check_split(cv: Mapping[str, Any]) -> None:
    check_keys("cv", cv, ["folds", "split"])
    check_integer("cv.folds", cv.get("folds"), 2, or_none=True)
    check_choice("cv.split", cv.get("split"), ["auto", *_STRICTEST_FIRST, "window"])


def choose_split(corpus: Corpus, split: str, folds: int | None, seed: int) -> Split:
    """`auto` is the strictest split that the corpus allows."""
    for name in _STRICTEST_FIRST if split == "auto" else [split]:
        with suppress(*[UserError] * (split == "auto")):
            window_folds = assign_folds(corpus, name, folds, seed)
            make_folds(corpus, window_folds, seed)
            return Split(name, window_folds)
    seizures = len(corpus.windows.episodes[corpus.windows.episodes >= 0].unique())
    remedy = "Lower cv.folds, or add recordings" if folds else "Add recordings"
    raise UserError(f"no split leaves every class to train on: the data has {seizures} events or segments. {remedy}.")


def assign_folds(corpus: Corpus, split: str, folds: int | None, seed: int) -> Tensor:
    """The fold that tests each window. With `folds` None there are up to five, or one for each seizure."""
    windows, state = corpus.windows, derive_seed(seed, "folds") % 2**32
    if split == "window":
        assigned = _stratified(windows.labels.numpy(), None, _count(folds, len(windows), split), state)
    elif split == "time":
        assigned = _by_time(corpus, folds or _USUAL_FOLDS)
    elif split == "seizure":
        if corpus.task.kind == HFO:
            raise UserError("cv.split=seizure does not suit HFOs. Use subject, recording or time.")
        assigned = _by_seizure(corpus, folds)
    else:
        groups = _subjects(corpus) if split == "subject" else _sharing_an_event(corpus)
        strata = np.zeros(len(groups), np.int64)
        np.maximum.at(strata, windows.recordings.numpy(), windows.labels.numpy())
        count = _count(folds, int(groups.max()) + 1, split)
        alone = groups.max() + 1 == len(groups)
        assigned = _stratified(strata, None if alone else groups, count, state)[windows.recordings]
    return torch.from_numpy(assigned)


def make_folds(corpus: Corpus, window_folds: Tensor, seed: int) -> list[Fold]:
    folds = []
    for number in range(int(window_folds.max()) + 1):
        tested = window_folds == number
        counts = corpus.windows.labels[~tested].bincount(minlength=len(corpus.classes))
        if not tested.any():
            raise UserError(f"fold {number} has nothing to test on. Lower cv.folds.")
        if not counts.all():
            absent = corpus.classes[int(counts.argmin())]
            raise UserError(f"fold {number} has no {absent} to train on. Add recordings, or choose another cv.split.")
        folds.append(Fold(number, tested, corpus, derive_seed(seed, "chips", number)))
    return folds


def _count(folds: int | None, most: int, split: str) -> int:
    if most < 2:
        raise UserError(f"cv.split={split} needs two {split}s, and the data has {most}. Try cv.split=time.")
    if folds is not None and folds > most:
        raise UserError(f"cv.folds={folds} is too many: the {split}s fill at most {most} folds. Use fewer folds.")
    return folds or (most if split == "seizure" else min(most, _USUAL_FOLDS))


def _stratified(strata: Numbers, groups: Numbers | None, folds: int, state: int) -> Numbers:
    """Folds with about the same share of each stratum."""
    assigned = np.empty(len(strata), np.int64)
    if folds <= np.bincount(strata).max():
        splitter = (StratifiedKFold if groups is None else StratifiedGroupKFold)(
            folds, shuffle=True, random_state=state
        )
        with warnings.catch_warnings(action="ignore"):  # a class may be absent from a test fold: scores are pooled
            for number, (_, tested) in enumerate(splitter.split(strata, strata, groups)):
                assigned[tested] = number
        if len(set(assigned)) == folds:
            return assigned
    # scikit-learn refuses so few, or leaves a fold empty. They are dealt out like cards instead.
    groups = np.arange(len(strata)) if groups is None else groups
    order = np.lexsort([np.random.default_rng(state).random(groups.max() + 1), np.bincount(groups, strata) > 0])
    return (order.argsort() % folds)[groups]


def _subjects(corpus: Corpus) -> Numbers:
    if unnamed := next((each.name for each in corpus.recordings if each.subject is None), None):
        raise UserError(
            f"cv.split=subject needs subjects, and {unnamed} has none. Name them, or use cv.split=recording."
        )
    return _numbered([each.subject for each in corpus.recordings])


def _sharing_an_event(corpus: Corpus) -> Numbers:
    """A group for each file, except that a seizure that runs on into the next one joins the two."""
    if corpus.task.kind == HFO:  # neighbouring channels show the same oscillations
        return _numbered([each.name.removesuffix(f" {each.channel}") for each in corpus.recordings])
    windows = corpus.windows
    count, shown = int(windows.recordings.max()) + 1, windows.episodes >= 0
    ends = windows.recordings[shown].numpy(), count + windows.episodes[shown].numpy()
    links = coo_array((np.ones(len(ends[0])), ends), shape=(count + int(windows.episodes.max()) + 1,) * 2)
    return np.unique(connected_components(links, directed=False)[1][:count], return_inverse=True)[1]


def _by_time(corpus: Corpus, folds: int) -> Numbers:
    """Each subject's time in equal blocks or, with segments, each class's. No border falls inside a seizure."""
    windows, segments = corpus.windows, corpus.task.kind == SEGMENTS
    recordings, assigned = windows.recordings.numpy(), np.empty(len(windows), np.int64)
    series = windows.labels.numpy() if segments else _numbered([r.subject for r in corpus.recordings])[recordings]
    for members in (np.flatnonzero(series == each) for each in np.unique(series)):
        if segments:
            assigned[members] = _blocks(recordings[members], folds)
            continue
        blocks = _equal_blocks(len(members), folds)
        if corpus.task.kind == HFO:  # a moment is in one fold on all channels
            files, onsets_s = _sharing_an_event(corpus)[recordings[members]], windows.onsets_s.numpy()[members]
            moments = np.unique(files * (onsets_s.max() + 1) + onsets_s, return_inverse=True)[1]
            blocks = _equal_blocks(int(moments.max()) + 1, folds)[moments]
        assigned[members] = _kept_whole(blocks, windows.episodes.numpy()[members])
    return np.unique(assigned, return_inverse=True)[1]


def _by_seizure(corpus: Corpus, folds: int | None) -> Numbers:
    """A fold tests one seizure or, with fewer folds, a few that follow each other."""
    windows = corpus.windows
    episodes, recordings = windows.episodes.numpy(), windows.recordings.numpy()
    shown = np.flatnonzero(episodes >= 0)
    _, firsts, ranks, lengths = np.unique(episodes[shown], return_index=True, return_inverse=True, return_counts=True)
    count = _count(folds, len(firsts), "seizure")
    fold_of = _equal_blocks(len(firsts), count)
    if corpus.task.kind == DETECTION:  # the time around a seizure goes with it, up to halfway to the next
        borders = (shown[firsts + lengths - 1][:-1] + shown[firsts][1:] + 1) // 2
        return fold_of[np.searchsorted(borders, np.arange(len(windows)), side="right")]
    assigned, others = np.empty(len(windows), np.int64), np.flatnonzero(episodes < 0)
    assigned[shown] = fold_of[ranks]
    if corpus.task.kind != SEGMENTS:
        assigned[others] = _equal_blocks(len(others), count)
        return assigned
    assigned[others] = _blocks(recordings[others], count)
    subjects = _numbered([each.subject for each in corpus.recordings])[recordings]
    for subject in np.unique(subjects[shown]):  # a group with one seizure stays with it
        if len(own := np.unique(assigned[shown][subjects[shown] == subject])) == 1:
            assigned[subjects == subject] = own[0]
    return assigned


def _blocks(recordings: Numbers, folds: int) -> Numbers:
    """Blocks of whole recordings, if there are enough of them."""
    distinct, ranks = np.unique(recordings, return_inverse=True)
    return _equal_blocks(len(distinct), folds)[ranks] if len(distinct) >= folds else _equal_blocks(len(ranks), folds)


def _equal_blocks(count: int, folds: int) -> Numbers:
    return np.arange(count) * folds // count


def _kept_whole(assigned: Numbers, episodes: Numbers) -> Numbers:
    shown = np.flatnonzero(episodes >= 0)
    _, firsts, ranks, lengths = np.unique(episodes[shown], return_index=True, return_inverse=True, return_counts=True)
    assigned[shown] = assigned[shown[firsts + lengths // 2]][ranks]
    return assigned


def _numbered(subjects: Sequence[str | None]) -> Numbers:
    return np.unique([subject or "" for subject in subjects], return_inverse=True)[1]
