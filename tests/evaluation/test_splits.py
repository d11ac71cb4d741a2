import pytest
import torch

from hwtrain.errors import UserError
from hwtrain.evaluation.splits import assign_folds, make_folds
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.recording import Recording
from hwtrain.training.corpus import Corpus


class Counting(Corpus):
    """Six subjects with four recordings each. Every sample is its own number."""

    title = "counting"
    synthetic = True  # so that its size in volts is not refused

    def __init__(self, subject=lambda number: str(number // 4)):
        super().__init__(window_samples=8, batch_size=16)
        self.name_classes(["a", "b"], None)
        self.subject = subject

    def read(self):
        signals = torch.arange(24 * 83.0).view(24, 1, 83).numpy()
        return [
            Recording(str(k), MemorySource("", signals[k], 1, ["x"]), k % 2, subject=self.subject(k)) for k in range(24)
        ]


@pytest.mark.parametrize(("split", "group_size"), [("window", None), ("recording", 1), ("subject", 4)])
def test_training_never_sees_a_test_sample_or_its_group(split, group_size):
    corpus = Counting()
    folds = make_folds(corpus, assign_folds(corpus, split, 3, seed=0), seed=0)
    assert (sum(fold.tested.long() for fold in folds) == 1).all()
    for fold in folds:
        seen = torch.cat([signals for _ in range(5) for signals, _ in fold.training])
        assert not torch.isin(seen, fold.test.sample()).any()
        assert (seen.diff() == 1).all()
        assert (seen[..., 0] % 83 % 8).any()  # windows do slide
        assert fold.test.labels.float().mean() == 0.5
        if group_size:
            assert not torch.isin(seen // 83 // group_size, fold.test.recordings // group_size).any()
    assert len({fold.chip_seed for fold in folds}) == 3


def test_impossible_splits_are_named():
    with pytest.raises(UserError, match="needs subjects"):
        assign_folds(Counting(lambda number: None), "subject", 3, seed=0)
    with pytest.raises(UserError, match="at most 6 folds"):
        assign_folds(Counting(), "subject", 7, seed=0)
    corpus = Counting(lambda number: str(number % 2))
    with pytest.raises(UserError, match="to train on"):
        make_folds(corpus, assign_folds(corpus, "subject", 2, seed=0), seed=0)
