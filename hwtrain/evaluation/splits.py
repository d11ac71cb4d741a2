"""Dividing a corpus's windows into cross-validation folds, by subject, recording, time, seizure or window."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from torch import Tensor

from hwtrain.chips import Chip, Hardware, derive_seed
from hwtrain.errors import UserError, check_choice, check_flag, check_integer, check_keys
from hwtrain.evaluation import blocks
from hwtrain.evaluation.blocks import USUAL_FOLDS, fold_count, numbered, subject_of_each_window
from hwtrain.evaluation.trigger import IntArray
from hwtrain.recordings.meanings import names_seizure
from hwtrain.recordings.windowing.related import joined
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Corpus, Epochs
from hwtrain.utils.notes import some_of

_STRICTEST_FIRST = ("subject", "recording", "time", "seizure")
# Each grouping of `Relatives`: how its recordings are related, and what to do if no split keeps them together.
_RELATIONS = {
    "overlapping": ("hold some of the same signal", "Keep one copy of it, or cut the data without overlap"),
    "simultaneous": ("are simultaneous channels", "Add recordings from other times"),
    "namesakes": ("share a name with one of another class", "Rename them if they are unrelated"),
}


class Split(NamedTuple):
    """A way to divide the windows into folds, with its name as in `cv.split`."""

    name: str
    window_folds: Tensor  # the fold that tests each window

    def notes(self, corpus: Corpus) -> list[str]:
        """Return warnings about what training and test data share under this split."""
        if self.name == "window":
            return ["The scores are optimistic: windows are shuffled, so each recording is in training and test alike."]
        subjects = subject_of_each_window(corpus)
        pairs = np.unique(subjects * len(subjects) + self.window_folds.numpy())
        notes = []
        if subjects.max() > 0 and len(pairs) > subjects.max() + 1:  # some subject is in several folds
            notes.append("A subject can be in training and test alike, so the scores do not hold for new ones.")
        notes += self._notes_on_relatives(corpus)
        if self.cuts_a_seizure(corpus):
            notes.append("The scores are optimistic: one seizure is in training and test alike.")
        if self.name == "recording" and corpus.cut_elsewhere:
            notes.append(
                "Each segment counts as a recording of its own. If several come from one, the scores are optimistic: "
                "give several subjects, or use cv.split=time."
            )
        return notes

    def is_optimistic(self, corpus: Corpus) -> bool:
        """Return whether training and test share a seizure, some signal, or channels recorded at the same time."""
        if self.name == "window" or self.cuts_a_seizure(corpus):
            return True
        return self.separates(corpus, "overlapping") or self.separates(corpus, "simultaneous")

    def cuts_a_seizure(self, corpus: Corpus) -> bool:
        """Return whether a seizure lies in several folds, as a segment does if it is cut into blocks of time."""
        episodes, folds = corpus.windows.episodes.numpy(), self.window_folds.numpy()
        is_cut = len(blocks.separated(episodes[episodes >= 0], folds[episodes >= 0])) > 0
        return is_cut and names_seizure(corpus.classes[corpus.positive])

    def separates(self, corpus: Corpus, relation: str) -> bool:
        """Return whether windows of the same time, in recordings with one of the `_RELATIONS`, lie in two folds."""
        folds = self.window_folds.numpy()
        if relation == "overlapping":
            return bool(
                corpus.relatives.overlaps and len(blocks.separated(blocks.windows_sharing_signal(corpus), folds))
            )
        relatives = blocks.windows_of_relatives(corpus, getattr(corpus.relatives, relation))
        return any((folds[indices] != folds[leading]).any() for pairs in relatives for indices, leading in pairs)

    def _notes_on_relatives(self, corpus: Corpus) -> list[str]:
        notes = []
        for relation, (phrase, _) in _RELATIONS.items():
            names = _related_names(corpus, relation)
            found = f"{len(names):,} recordings {phrase}"
            if names and self.separates(corpus, relation):
                notes.append(
                    f"The scores may be optimistic: {found}, and the folds separate them. "
                    "Train with cv.keep_related=true, on enough unrelated recordings."
                )
            elif names and relation == "overlapping":
                notes.append(f"{found}: {some_of(names, 4)}. What they share is in one fold, and is scored in each.")
            elif names and self.name != "subject" and not corpus.kind.per_channel:
                notes.append(f"{found}. The folds keep each such group together.")
        return notes


@dataclass(frozen=True, eq=False)
class Fold:
    """One division of the windows into test and training data, with its own simulated chips."""

    number: int
    tested: Tensor  # a mask over all windows
    corpus: Corpus
    chip_seed: int
    held_out: Tensor | None = None  # a mask of the windows that are not trained on; None means `tested`

    @property
    def test(self) -> Windows:
        """The windows that this fold tests."""
        return self.corpus.windows.subset(self.tested)

    @property
    def training(self) -> Epochs:
        """The batches of the windows that this fold trains on."""
        return self.corpus.epochs(~(self.tested if self.held_out is None else self.held_out))

    def chips(self, hardware: Hardware, count: int) -> list[Chip]:
        """Return this fold's first `count` chips. If the hardware's chips are all the same, return only one."""
        return [Chip(index, self.chip_seed) for index in range(count if hardware.chips_differ else 1)]


def check_split(cv: Mapping[str, Any]) -> None:
    """Raise a `UserError` unless the `cv` settings are valid."""
    check_keys("cv", cv, ["folds", "split", "keep_related"])
    check_flag("cv.keep_related", cv.get("keep_related"))
    check_integer("cv.folds", cv.get("folds"), 2, or_none=True)
    check_choice("cv.split", cv.get("split"), ["auto", *_STRICTEST_FIRST, "window"])


def choose_split(corpus: Corpus, split: str, folds: int | None, seed: int, keep_related: bool = True) -> Split:
    """Return the split that `cv.split` names. `auto` is the first of `_STRICTEST_FIRST` that the corpus allows.

    With `keep_related`, related recordings share a fold, even if that leaves fewer folds. If no split does that, or
    `auto` finds none that keeps each seizure whole, a `UserError` says why.
    """
    _ = corpus.windows  # an error in the data is no reason to try another split
    keep_related = keep_related and split != "window" and corpus.relatives.groups.max() + 1 < len(corpus.recordings)
    if keep_related:
        with suppress(UserError):
            return _first_usable(corpus, split, folds, seed, keep_related=True)
    chosen = _first_usable(corpus, split, folds, seed, keep_related=False)
    if keep_related and (relation := next((each for each in _RELATIONS if chosen.separates(corpus, each)), None)):
        (phrase, remedy), which = _RELATIONS[relation], "no split" if split == "auto" else f"no split by {split}"
        raise UserError(
            f"{some_of(_related_names(corpus, relation), 4)} {phrase}, and {which} keeps them in one fold. "
            f"{remedy}{'' if split == 'auto' else ', or try cv.split=auto'}. "
            "cv.keep_related=false separates them, with optimistic scores."
        )
    return chosen


def _first_usable(corpus: Corpus, split: str, folds: int | None, seed: int, keep_related: bool) -> Split:
    """Return the first split that leaves every class to train on and does not leak, or raise a `UserError`."""
    for name in _tried_in_turn(corpus, folds) if split == "auto" else [split]:
        with suppress(UserError) if split == "auto" else nullcontext():
            found = Split(name, assign_folds(corpus, name, folds, seed, keep_related))
            make_folds(corpus, found.window_folds, seed)  # raises if a fold is unusable
            leaks = keep_related and any(found.separates(corpus, relation) for relation in _RELATIONS)
            if not leaks and not (split == "auto" and found.cuts_a_seizure(corpus)):
                return found
    in_event = corpus.windows.episodes >= 0
    if (count := len(corpus.windows.episodes[in_event].unique())) == 1:
        name = corpus.recordings[int(corpus.windows.recordings[in_event][0])].name
        raise UserError(
            f"the data has only one event or segment of {corpus.classes[corpus.positive]}, in {name}, and training and "
            "test each need their own. Add recordings with more. cv.split=window shares it, with optimistic scores."
        )
    remedy = "Lower cv.folds, or add recordings" if folds else "Add recordings"
    raise UserError(f"no split leaves every class to train on: the data has {count} events or segments. {remedy}.")


def _tried_in_turn(corpus: Corpus, folds: int | None) -> Sequence[str]:
    """Return the splits that `auto` tries. Segments that were cut elsewhere may be neighbours, so they go in blocks."""
    counts = Counter(recording.label for recording in corpus.recordings)
    if corpus.cut_elsewhere and min(counts.values()) >= (folds or USUAL_FOLDS):  # fewer would be cut in two
        return "subject", "time", "seizure", "recording"
    return _STRICTEST_FIRST


def _related_names(corpus: Corpus, relation: str) -> list[str]:
    """Return the names of the recordings that have such a relative, group by group."""
    groups = getattr(corpus.relatives, relation)
    order, members = groups.argsort(kind="stable"), groups
    if relation == "overlapping":  # the channels of one file are a group, but hold no signal twice
        members = groups[np.unique(corpus.relatives.files, return_index=True)[1]]
    return [corpus.recordings[number].name for number in order[np.bincount(members)[groups[order]] > 1]]


def assign_folds(corpus: Corpus, split: str, folds: int | None, seed: int, keep_related: bool = False) -> Tensor:
    """Return the fold that tests each window. If `folds` is None, there are up to five, or one for each seizure."""
    windows, state = corpus.windows, derive_seed(seed, "folds") % 2**32
    if split == "window":
        assigned = _stratified(windows.labels.numpy(), None, fold_count(folds, len(windows), split), state)
    elif split in ("time", "seizure"):
        kind, in_time = corpus.kind, split == "time"

        def divide(data: Corpus) -> Any:
            return kind.folds_by_time(data, folds or USUAL_FOLDS) if in_time else kind.folds_by_event(data, folds)

        assigned = (
            blocks.with_overlaps(corpus, divide) if keep_related and corpus.relatives.overlaps else divide(corpus)
        )
        if keep_related:
            aligned = joined(corpus.relatives.simultaneous, corpus.relatives.namesakes)
            assigned = blocks.with_relatives(corpus, assigned, aligned, in_time)
    else:
        groups = _subjects(corpus) if split == "subject" else corpus.kind.recording_groups(corpus)
        strata = np.zeros(len(groups), np.int64)
        np.maximum.at(strata, windows.recordings.numpy(), windows.labels.numpy())
        count = fold_count(folds, int(groups.max()) + 1, split)
        if keep_related and (larger := joined(groups, corpus.relatives.groups)).max() < groups.max():
            groups, count = larger, min(count, int(larger.max()) + 1)
        ungrouped = groups.max() + 1 == len(groups)
        assigned = _stratified(strata, None if ungrouped else groups, count, state)[windows.recordings]
    return torch.from_numpy(assigned)


def make_folds(corpus: Corpus, window_folds: Tensor, seed: int) -> list[Fold]:
    """Return the folds, or raise a `UserError` if one has nothing to test or lacks a class to train on."""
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


def _stratified(strata: IntArray, groups: IntArray | None, folds: int, state: int) -> IntArray:
    """Return a fold for each item, so that all folds have about the same share of each stratum."""
    assigned = np.empty(len(strata), np.int64)
    if 1 < folds <= np.bincount(strata).max():
        kind = StratifiedKFold if groups is None else StratifiedGroupKFold
        splitter = kind(folds, shuffle=True, random_state=state)
        with warnings.catch_warnings(action="ignore"):  # a class may be absent from a test fold: scores are pooled
            for number, (_, tested) in enumerate(splitter.split(strata, strata, groups)):
                assigned[tested] = number
        if len(set(assigned)) == folds:
            return assigned
    # With so few items scikit-learn raises an error or leaves a fold empty, so assign them to the folds in turn.
    groups = np.arange(len(strata)) if groups is None else groups
    order = np.lexsort([np.random.default_rng(state).random(groups.max() + 1), np.bincount(groups, strata) > 0])
    return (order.argsort() % folds)[groups]


def _subjects(corpus: Corpus) -> IntArray:
    if unnamed := next((recording.name for recording in corpus.recordings if recording.subject is None), None):
        raise UserError(
            f"cv.split=subject needs subjects, and {unnamed} has none. Name them, or use cv.split=recording."
        )
    return numbered([recording.subject for recording in corpus.recordings])
