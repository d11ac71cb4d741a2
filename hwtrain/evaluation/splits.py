"""Dividing a corpus's windows into cross-validation folds, by subject, recording, time, seizure or window."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from itertools import product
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
from hwtrain.recordings.windowing.related import joined
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Corpus, Epochs

_STRICTEST_FIRST = ("subject", "recording", "time", "seizure")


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
        if self.name == "recording" and corpus.cut_elsewhere:
            notes.append(
                "Each segment counts as a recording of its own. If several come from one, the scores are optimistic: "
                "give several subjects, or use cv.split=time."
            )
        return notes

    def _separates(self, corpus: Corpus, groups: IntArray) -> bool:
        """Return whether simultaneous windows of two recordings in one group lie in different folds."""
        folds, relatives = self.window_folds.numpy(), blocks.windows_of_relatives(corpus, groups)
        return any((folds[indices] != folds[leading]).any() for pairs in relatives for indices, leading in pairs)

    def is_optimistic(self, corpus: Corpus) -> bool:
        """Return whether training and test share recordings, or channels that were recorded at the same time."""
        return self.name == "window" or self._separates(corpus, corpus.relatives.simultaneous)

    def _notes_on_relatives(self, corpus: Corpus) -> list[str]:
        notes, relations = [], ("are simultaneous channels", "share a name with one of another class")
        for groups, relation in zip(corpus.relatives, relations, strict=True):
            sizes = np.bincount(groups)
            if (count := sizes[sizes > 1].sum()) and self._separates(corpus, groups):
                notes.append(
                    f"The scores may be optimistic: {count:,} recordings {relation}, and the folds separate them. "
                    "Train with cv.keep_related=true, on enough unrelated recordings."
                )
            elif count and self.name != "subject" and not corpus.kind.per_channel:
                notes.append(f"{count:,} recordings {relation}. The folds keep each such group together.")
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

    With `keep_related`, related recordings share a fold, even if that leaves fewer folds. If no split is
    possible that way, they are separated, and the split's notes say so.
    """
    names = _STRICTEST_FIRST if split == "auto" else [split]
    groupings = [joined(*corpus.relatives), *corpus.relatives] if keep_related and split != "window" else []
    for related, name in product([*(groups for groups in groupings if np.bincount(groups).max() > 1), None], names):
        with suppress(UserError) if split == "auto" or related is not None else nullcontext():
            window_folds = assign_folds(corpus, name, folds, seed, related)
            make_folds(corpus, window_folds, seed)  # raises if a fold is unusable
            return Split(name, window_folds)
    seizures = len(corpus.windows.episodes[corpus.windows.episodes >= 0].unique())
    remedy = "Lower cv.folds, or add recordings" if folds else "Add recordings"
    raise UserError(f"no split leaves every class to train on: the data has {seizures} events or segments. {remedy}.")


def assign_folds(corpus: Corpus, split: str, folds: int | None, seed: int, related: IntArray | None = None) -> Tensor:
    """Return the fold that tests each window. If `folds` is None, there are up to five, or one for each seizure.

    `related` has a group number for each recording. The recordings of a group are kept in the same fold.
    """
    windows, state = corpus.windows, derive_seed(seed, "folds") % 2**32
    if split == "window":
        assigned = _stratified(windows.labels.numpy(), None, fold_count(folds, len(windows), split), state)
    elif split in ("time", "seizure"):
        kind, in_time = corpus.kind, split == "time"
        assigned = kind.folds_by_time(corpus, folds or USUAL_FOLDS) if in_time else kind.folds_by_event(corpus, folds)
        if related is not None:
            assigned = blocks.with_relatives(corpus, assigned, related, in_time)
    else:
        groups = _subjects(corpus) if split == "subject" else corpus.kind.recording_groups(corpus)
        strata = np.zeros(len(groups), np.int64)
        np.maximum.at(strata, windows.recordings.numpy(), windows.labels.numpy())
        count = fold_count(folds, int(groups.max()) + 1, split)
        if related is not None and (larger := joined(groups, related)).max() < groups.max():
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
