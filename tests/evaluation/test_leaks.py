"""No default split puts the same signal, or one seizure, in training and test."""

import numpy as np
import pytest
import torch
from corpora import eeg_uv, hfos_uv, write_edf, write_events, write_hfos

from hwtrain.config.access import build
from hwtrain.config.compose import compose
from hwtrain.errors import UserError
from hwtrain.evaluation.splits import choose_split, make_folds
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.recording import Recording
from hwtrain.training.corpus import Corpus

RATE = 64
SEIZURES = [(20 + 50 * k, 26 + 50 * k) for k in range(12)]
NIGHT_V = 1e-6 * np.random.default_rng(0).normal(0, 20, (1, 600 * RATE))


class Given(Corpus):
    title = "given"

    def __init__(self, recordings, classes=("calm", "seizure"), cut_elsewhere=False):
        super().__init__(window_samples=RATE)
        self.name_classes(classes, None)
        self.given, self.cut_elsewhere = recordings, cut_elsewhere

    def read(self):
        return self.given


def export(start_s, end_s, label=None, subject=None):
    """A part of the night, with its seizures or else with a class."""
    name, signal_v = f"from{start_s}", NIGHT_V[:, round(start_s * RATE) : round(end_s * RATE)]
    events = [Event(a - start_s, b - a, "sz") for a, b in SEIZURES if start_s <= a and b <= end_s]
    source = MemorySource(name, signal_v.astype(np.float32), RATE, ["x"])
    return Recording(name, source, label, events if label is None else None, subject)


def leaking_samples(corpus, split):
    """Count the samples of the night that are in more than one fold."""
    starts_s = np.array([float(each.name.removeprefix("from")) for each in corpus.recordings])
    firsts = np.round(RATE * (starts_s[corpus.windows.recordings] + corpus.windows.onsets_s.numpy())).astype(int)
    seen = np.zeros((int(split.window_folds.max()) + 1, NIGHT_V.shape[1]), bool)
    seen[split.window_folds.numpy()[:, None], firsts[:, None] + np.arange(RATE)] = True
    return int((seen.sum(axis=0) > 1).sum())


@pytest.mark.parametrize(
    ("spans_s", "split", "name"),
    [
        ([(0, 100), (1.25, 100), (200, 300), (400, 500), (290, 390)], "auto", "recording"),
        ([(0, 210), (190.5, 410), (390.25, 600)], "auto", "time"),
        ([(0, 210), (190.5, 410), (390.25, 600)], "seizure", "seizure"),
        ([(215.5, 245), (0, 600)], "auto", "time"),
        ([(0, 600), (3, 600), (7, 590)], "auto", "time"),
        ([(0, 600), (3, 600)], "seizure", "seizure"),
    ],
)
def test_shared_signal_is_in_one_fold(spans_s, split, name):
    corpus = Given([export(*span_s) for span_s in spans_s])
    kept, careless = (choose_split(corpus, split, None, 0, keep_related) for keep_related in (True, False))
    assert (kept.name, leaking_samples(corpus, kept), kept.is_optimistic(corpus)) == (name, 0, False)
    assert len(make_folds(corpus, kept.window_folds, 0)) >= {"recording": 3, "time": 5, "seizure": 11}[name]
    assert leaking_samples(corpus, careless) > 0
    assert careless.is_optimistic(corpus)
    assert "hold some of the same signal: from" in " ".join(kept.notes(corpus))


def test_subjects_with_a_copy_in_common_share_a_fold():
    spans_s = {"a": (0, 100), "b": (100, 200), "c": (200, 300), "d": (30.5, 90)}
    corpus = Given([export(*span_s, subject=subject) for subject, span_s in spans_s.items()])
    split = choose_split(corpus, "auto", None, 0)
    assert (split.name, int(split.window_folds.max()), leaking_samples(corpus, split)) == ("subject", 2, 0)


@pytest.mark.parametrize("split", ["auto", "recording", "time", "seizure"])
def test_segments_that_were_cut_with_overlap_stay_together(split):
    corpus = Given([export(50 * k + 1.5 * step, 50 * k + 1.5 * step + 2, k % 2) for k in range(8) for step in range(5)])
    assert leaking_samples(corpus, choose_split(corpus, split, 3, 0)) == 0
    assert leaking_samples(corpus, choose_split(corpus, split, 3, 0, keep_related=False)) > 0


@pytest.mark.parametrize("split", ["auto", "recording", "time", "seizure"])
@pytest.mark.parametrize(
    "recordings",
    [[export(0, 600), export(1.5, 600)], [export(k / 2, k / 2 + 1, k // 10 % 2) for k in range(40)]],
    ids=["exports", "sliding windows"],
)
def test_copies_that_no_split_keeps_together_are_refused(recordings, split):
    with pytest.raises(UserError, match=r"from0.*hold some of the same signal.*Keep one copy"):
        choose_split(Given(recordings), split, None, 0)


def test_classes_that_are_each_the_channels_of_one_moment_are_refused():
    signals_v = [1e-6 * (eeg_uv(k % 2, 1, 20, RATE) + eeg_uv(10 + k, 1, 20, RATE)) for k in range(12)]
    corpus = Given([Recording(str(k), MemorySource("", v, RATE, ["x"]), k % 2) for k, v in enumerate(signals_v)])
    with pytest.raises(UserError, match="are simultaneous channels"):
        choose_split(corpus, "auto", None, 0)


@pytest.mark.parametrize(
    "recordings",
    [[export(0, 50), export(30, 60)], [export(100, 130, 0), export(200, 230, 0), export(0, 30, 1)]],
    ids=["event", "segment"],
)
def test_one_seizure_is_refused_unless_windows_are_shuffled_on_request(recordings):
    corpus = Given(recordings)
    with pytest.raises(UserError, match=r"only one event or segment of seizure, in from0.*Add recordings"):
        choose_split(corpus, "auto", None, 0)
    assert choose_split(corpus, "window", None, 0).is_optimistic(corpus)


def test_seizures_stay_whole_beside_one_long_background_segment():
    corpus = Given([export(100, 300, 0), export(0, 20, 1), export(50, 70, 1)])
    split = choose_split(corpus, "auto", None, 0)
    assert split.window_folds[corpus.windows.labels == 1].tolist() == [0] * 20 + [1] * 20
    assert choose_split(corpus, "time", None, 0).is_optimistic(corpus)


def test_one_long_recording_of_each_state_is_cut_into_blocks():
    corpus = Given([export(0, 100, 0), export(200, 300, 1)], ["awake", "asleep"])
    assert choose_split(corpus, "auto", None, 0).window_folds[::20].tolist() == [*range(5)] * 2


def test_segments_that_may_be_neighbours_are_not_shuffled():
    corpus = Given([export(k, k + 1, k // 20) for k in range(40)], cut_elsewhere=True)
    assert choose_split(corpus, "auto", None, 0).window_folds.tolist() == [*np.arange(20) // 4] * 2
    few = Given([export(10 * k, 10 * k + 10, k % 2) for k in range(6)], ["awake", "asleep"], cut_elsewhere=True)
    assert choose_split(few, "auto", None, 0).name == "recording"


def folder(root, *settings):
    return build(compose("train", ["data=folder", f"data.root={root}", *settings]), "data")


def folds_of(corpus, prefix):
    numbers = torch.tensor([k for k, each in enumerate(corpus.recordings) if each.name.startswith(prefix)])
    folds = choose_split(corpus, "auto", None, 0).window_folds
    return set(folds[torch.isin(corpus.windows.recordings, numbers)].tolist())


def test_an_edf_file_and_its_later_export_at_another_rate_share_a_fold(tmp_path):
    for k in range(3):
        signal_uv = eeg_uv(k, 2, 60, 128, [(30, 40)])
        write_edf(tmp_path / f"night{k}.edf", signal_uv, 128, ["C3", "C4"])
        write_events(tmp_path / f"night{k}_events.tsv", [(30, 40)])
        later_uv = signal_uv[::-1].repeat(2, axis=1)[:, 2661:][:, : 45 * 256]
        write_edf(tmp_path / f"copy{k}.edf", later_uv, 256, ["C4", "C3"], top=500)
        write_events(tmp_path / f"copy{k}_events.tsv", [(19.6, 29.6)])
    corpus = folder(tmp_path)
    assert sorted([*folds_of(corpus, (f"night{k}", f"copy{k}"))] for k in range(3)) == [[0], [1], [2]]


def test_all_channels_of_overlapping_hfo_files_share_a_fold(tmp_path):
    write_hfos(tmp_path, 3)
    write_edf(tmp_path / "copy.edf", hfos_uv(1)[:, 2001:][:, :12_000], 2000, ["A1-2", "B1-2"])
    (tmp_path / "copy_events.tsv").write_text("onset\tduration\ttrial_type\n1.5\t0.1\tripple_A1-2\n")
    corpus = folder(tmp_path, "data.task=hfo")
    assert sorted(len(folds_of(corpus, prefix)) for prefix in (("1", "copy"), ("0", "2"))) == [1, 2]
