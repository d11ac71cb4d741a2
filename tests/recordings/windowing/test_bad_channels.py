"""What a channel holds in a recording that marks it as bad has no effect."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from hwtrain.errors import UserError
from hwtrain.recordings.windowing.matching import match_channels

USUAL = ("F3", "C3", "P3", "O1")


@pytest.mark.parametrize(
    ("channels", "live"),
    [([], [True, False, True, True]), (["C3", "O1"], [False, True]), (["F3-C3", "F3-P3"], [False, True])],
)
def test_a_bad_channel_is_flat_in_its_recording_alone(corpus_of, recording, channels, live):
    def corpus_with(junk):
        marked = recording("marked", bad=["C3"], scale=np.array([1, junk, 1, 1]))
        return corpus_of([marked, recording("a"), recording("b")], channels=channels)

    quiet, loud = corpus_with(1), corpus_with(1e9)
    assert torch.equal(quiet.windows.sample(), loud.windows.sample())
    assert loud.windows.sample().any(dim=-1)[[0, 20]].tolist() == [live, [True] * len(live)]
    assert loud.notes == [f"These channels are marked bad, and are left out there: {[*channels, 'C3'][0]} in marked."]


def test_recordings_that_each_mark_another_channel_keep_all(corpus_of, recording):
    corpus = corpus_of([recording(name, bad=[name]) for name in USUAL])
    assert corpus.windows.sample()[::20].any(dim=-1).tolist() == (~np.eye(4, dtype=bool)).tolist()
    few_good = corpus_of([recording(name, bad={*USUAL} - {name}) for name in USUAL])
    assert few_good.windows.sample()[::20].any(dim=-1).tolist() == np.eye(4, dtype=bool).tolist()


def test_a_channel_that_is_bad_in_one_class_is_not_used(corpus_of, recording):
    corpus = corpus_of([recording(f"s{k}", label=int(k < 2), bad=["C3"] if k < 2 else []) for k in range(8)])
    assert corpus.task.channels == ("F3", "P3", "O1")
    assert "left out of all recordings: C3 in s0, C3 in s1" in corpus.plan.notes[0]


def test_a_bad_channel_does_not_shift_those_matched_by_position(recording):
    sources = [recording("a", ["a1", "a2", "a3"], bad=["a1"]).source, recording("b", ["b1", "b2", "b3"]).source]
    assert match_channels(sources, [], []).derivations[0] == [(), ((1, 1),), ((2, 1),)]


def test_a_pair_is_built_around_a_bad_one(recording):
    source = recording("a", ["F3-C3", "C3-P3", "F3-O1", "O1-P3"], bad=["F3-C3"]).source
    assert match_channels([source], ["F3-P3"], []).derivations == [[((2, 1), (3, 1))]]


@pytest.mark.parametrize("wanted", [[], ["C3"]])
def test_only_bad_channels_are_refused(recording, wanted):
    with pytest.raises(UserError, match="every channel to use is marked bad"):
        match_channels([recording("a", bad=USUAL).source], wanted, [])


def test_a_bad_channel_gives_no_hfo_windows(corpus_of, recording):
    whole = recording("a", bad=["C3"])
    corpus = corpus_of([replace(whole, name=name, channel=name) for name in ("C3", "P3")], per_channel=True)
    assert [each.name for each in corpus.recordings] == ["P3"]
