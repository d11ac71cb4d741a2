"""Cross-validation folds."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from torch import Tensor

from hwtrain.chips import Chip, Hardware, derive_seed
from hwtrain.errors import UserError, check_choice, check_integer, check_keys
from hwtrain.recordings.windows import Windows
from hwtrain.training.corpus import Corpus, Epochs

SPLIT_NOTES = {
    "recording": (),
    "subject": (),
    "window": ("The scores are optimistic: windows are shuffled, so each recording is in training and test alike.",),
}


@dataclass(frozen=True, eq=False)
class Fold:
    """One division of the windows, with its own chips."""

    number: int
    tested: Tensor  # a mask over all windows
    test: Windows
    training: Epochs
    chip_seed: int

    def chips(self, hardware: Hardware, count: int) -> list[Chip]:
        """Where nothing is random, one chip stands for all."""
        return [Chip(index, self.chip_seed) for index in range(count if hardware.chips_differ else 1)]


def check_split(cv: Mapping[str, Any]) -> None:
    check_keys("cv", cv, ["folds", "split"])
    check_integer("cv.folds", cv.get("folds"), 2)
    check_choice("cv.split", cv.get("split"), SPLIT_NOTES)


def assign_folds(corpus: Corpus, split: str, folds: int, seed: int) -> Tensor:
    """The fold that tests each window. Folds have about the same share of each class."""
    windows, recordings = corpus.windows, corpus.recordings
    labels = windows.labels.numpy() if split == "window" else np.array([each.label for each in recordings])
    subjects = [each.subject for each in recordings] if split == "subject" else None
    if subjects is not None and None in subjects:
        raise UserError(f"cv.split=subject needs subjects, which {corpus.title} does not name. Use cv.split=recording.")
    most = np.bincount(labels).max() if subjects is None else min(len(set(subjects)), np.bincount(labels).max())
    if folds > most:
        raise UserError(f"cv.folds={folds} is too many: the {split}s fill at most {most} folds. Use fewer folds.")
    kind = StratifiedKFold if subjects is None else StratifiedGroupKFold
    splitter = kind(folds, shuffle=True, random_state=derive_seed(seed, "folds") % 2**32)
    assigned = torch.empty(len(labels), dtype=torch.long)
    with warnings.catch_warnings(action="ignore"):  # a class may be absent from a test fold: scores are pooled
        for number, (_, tested) in enumerate(splitter.split(labels, labels, subjects)):
            assigned[tested] = number
    return assigned if split == "window" else assigned[windows.recordings]


def make_folds(corpus: Corpus, window_folds: Tensor, seed: int) -> list[Fold]:
    folds = []
    for number in range(int(window_folds.max()) + 1):
        tested = window_folds == number
        test, training = corpus.windows.subset(tested), corpus.windows.subset(~tested)
        counts = training.labels.bincount(minlength=len(corpus.classes))
        if not len(test):
            raise UserError(f"fold {number} has nothing to test on. Lower cv.folds.")
        if not counts.all():
            absent = corpus.classes[int(counts.argmin())]
            raise UserError(f"fold {number} has no {absent} to train on. Add recordings, or choose another cv.split.")
        folds.append(
            Fold(number, tested, test, Epochs(training, corpus.batch_size), derive_seed(seed, "chips", number))
        )
    return folds
