"""A few files do not set the channels, the rate or the window of all the others."""

from dataclasses import replace

import pytest

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event
from hwtrain.recordings.windowing.plan import Pinned

USUAL = ("F3", "C3", "P3", "O1")


@pytest.fixture
def six(recording):
    return [recording(f"r{k}") for k in range(6)]


def names(corpus):
    return [each.name for each in corpus.recordings]


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("channels", [["O1"], ["probe"], ["ECG"], ["C3", "X1", "X2", "X3", "X4"]])
def test_a_stray_file_leaves_the_others_their_channels(corpus_of, recording, six, channels, is_first):
    stray = [recording("test.edf", channels), recording("setup.edf", channels, seizures=0)]
    corpus = corpus_of([*stray, *six] if is_first else [*six, *stray])
    assert (corpus.task.channels, names(corpus)) == (USUAL, [each.name for each in six])
    assert corpus.notes[0].startswith("test.edf was left out with its 1 event: it has")
    assert corpus.notes[1].startswith("setup.edf was left out: it has")
    assert not any("no window" in note for note in corpus.notes)


def test_short_files_without_events_count_less(corpus_of, recording, six):
    stubs = [recording(f"check{k}", ["O1"], seconds=2, seizures=0) for k in range(3)]
    assert names(corpus := corpus_of([*stubs, *six[:3]])) == ["r0", "r1", "r2"]
    assert corpus.task.channels == USUAL


@pytest.mark.parametrize(
    ("odd", "key", "remedy"),
    [({"names": ["O1"]}, "data.channels", {"channels": ["O1"]}), ({"rate_hz": 40}, "=40", {"resample_hz": 40})],
)
def test_a_stray_with_many_of_the_seizures_stops_the_run(corpus_of, recording, six, odd, key, remedy):
    recordings = [*six, recording("night.edf", seizures=5, **odd)]
    with pytest.raises(UserError, match=rf"(?s)night\.edf .* 45 % of the events.*{key}"):
        _ = corpus_of(recordings).task
    assert len(corpus_of(recordings, **remedy).recordings) == 7


def test_a_file_that_lacks_one_channel_is_kept_and_takes_none(corpus_of, recording, six):
    corpus = corpus_of([recording("three", USUAL[1:]), *six])
    assert (corpus.task.channels, len(corpus.recordings)) == (USUAL, 7)
    assert next(corpus.windows.chunks())[0].any(dim=-1).tolist() == [False, True, True, True]
    assert "F3 in three" in " ".join(corpus.notes)


def test_a_channel_that_one_class_lacks_is_not_used(corpus_of, recording):
    calm = [recording(f"calm{k}", label=0) for k in range(6)]
    corpus = corpus_of([*calm, *(recording(f"ictal{k}", ["O1"], label=1) for k in range(2))])
    assert (corpus.task.channels, len(corpus.recordings)) == (("O1",), 8)


def test_files_that_differ_for_good_reasons_all_stay(corpus_of, recording, six):
    for others, channels in [
        ([recording(f"b{k}", USUAL[:2]) for k in range(6)], USUAL[:2]),
        ([recording("renamed", ["a", "b", "c", "d"])], USUAL),
        ([recording("pairs", ["F3-C3", "C3-P3", "P3-O1"])], ("F3-C3", "C3-P3", "P3-O1")),
        ([recording("depth", ["HL1", "HL2", "HL3"], subject="p2")], ("1", "2", "3", "4")),
    ]:
        corpus = corpus_of([*six, *others])
        assert (corpus.task.channels, len(corpus.recordings)) == (channels, 6 + len(others))


def test_implants_that_share_a_name_by_chance_keep_their_channels(corpus_of, recording):
    patients = [recording(f"p{k}", ["A1", *(f"{shaft}{n}" for n in range(1, 8))]) for k, shaft in enumerate("GH")]
    assert len(corpus_of(patients).task.channels) == 8


@pytest.mark.parametrize(
    ("rates_hz", "chosen_hz", "kept"),
    [([32], 256, 6), ([100, 64], 256, 6), ([128], 256, 7), ([250], 256, 7), ([512], 256, 7), ([100] * 5, 100, 11)],
)
def test_the_rate_is_that_of_the_corpus(corpus_of, recording, rates_hz, chosen_hz, kept):
    odd = [recording(f"odd{k}", rate_hz=rate_hz, seconds=5) for k, rate_hz in enumerate(rates_hz)]
    corpus = corpus_of([*odd, *(recording(f"r{k}", rate_hz=256, seconds=5) for k in range(6))], max_rate_hz=256)
    assert (corpus.task.sample_rate_hz, len(corpus.recordings)) == (chosen_hz, kept)
    assert ("odd0" in " ".join(corpus.notes)) == (rates_hz[0] < 256)


def test_a_slightly_slower_file_with_many_of_the_seizures_sets_the_rate(corpus_of, recording):
    usual = [recording(f"r{k}", rate_hz=256) for k in range(6)]
    for seizures, chosen_hz in ((1, 256), (5, 200)):
        corpus = corpus_of([recording("slower", rate_hz=200, seizures=seizures), *usual])
        assert (corpus.task.sample_rate_hz, len(corpus.recordings)) == (chosen_hz, 7)


def test_a_class_at_a_lower_rate_sets_the_rate_since_its_band_would_give_it_away(corpus_of, recording):
    segments = [recording(f"s{k}", label=int(k < 2), rate_hz=64 if k < 2 else 128, seconds=2) for k in range(8)]
    assert (corpus_of(segments).task.sample_rate_hz, len(corpus_of(segments).recordings)) == (64, 8)


def test_a_rate_that_would_only_fill_the_disk_is_refused(corpus_of, six):
    with pytest.raises(UserError, match=r"data\.resample_hz is over 100 times"):
        _ = corpus_of(six, resample_hz=1e7).task


@pytest.mark.parametrize(
    ("short", "window", "kept"), [([20], 64, 8), ([20, 30], 64, 8), ([60], 60, 9), ([20] * 8, 20, 16)]
)
def test_a_few_short_segments_do_not_shorten_all_windows(corpus_of, recording, short, window, kept):
    lengths = [*short, *[64] * 8]
    corpus = corpus_of([recording(f"s{k}", label=k % 2, seconds=count / 64) for k, count in enumerate(lengths)])
    assert (corpus.task.window_samples, len(corpus.recordings)) == (window, kept)
    assert "s0" in " ".join(corpus.notes)


def test_one_file_of_brief_marks_does_not_shorten_all_windows(corpus_of, recording):
    usual = [recording(f"r{k}", rate_hz=256, seconds=5) for k in range(3)]
    brief = [replace(each, events=[Event(k / 2, 0.1, "sz") for k in range(9)]) for each in usual]
    with pytest.raises(UserError, match=r"r0 has events of 0\.1 s"):
        _ = corpus_of([brief[0], *usual[1:]], event_s=0.1, window_s=1).task
    assert corpus_of(brief, event_s=0.1, window_s=1).task.window_samples == 64


def test_a_stored_run_keeps_all_that_it_was_trained_on(corpus_of, recording, six):
    odd = [recording("one", ["O1"]), recording("slow", rate_hz=16), recording("large", scale=1e6)]
    odd += [recording("bad", bad=["O1"]), recording("wild"), recording("current", ["O1"])]
    odd[4].source.signal_v[3, 100] = 1e3
    odd[5].source.mark_unfit(["in pA"])
    corpus = corpus_of([*odd, *six], pinned=Pinned(("O1",), 16.0, 64, frozenset()))
    assert (corpus.task.channels, corpus.task.sample_rate_hz, len(corpus.windows)) == (("O1",), 16, 12 * 5)
    assert corpus.windows.sample().any(dim=-1).all()
    assert corpus.windows.subset(corpus.windows.recordings == 4).sample().max() > 100


def test_a_stored_run_builds_pairs_from_an_electrode_that_is_now_unfit(corpus_of, recording):
    only = recording("a", ["C3", "P3"])
    only.source.mark_unfit(["", "of type misc"])
    corpus = corpus_of([only], channels=["C3-P3"], pinned=Pinned(("C3-P3",), 64.0, 64, frozenset()))
    assert corpus.plan.signals[only].derivations == [((0, 1), (1, -1))]
