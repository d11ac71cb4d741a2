"""Files and channels in another unit than the rest."""

import numpy as np
import pytest

from hwtrain.errors import UserError


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1 / 60, 60, 1e3, 1e6])
@pytest.mark.parametrize("features", [False, True])
def test_a_file_in_another_unit_is_left_out_and_named(corpus_of, recording, scale, features):
    corpus = corpus_of([recording("odd", scale=scale), *(recording(f"r{k}") for k in range(3))], features=features)
    assert [each.name for each in corpus.recordings] == ["r0", "r1", "r2"]
    assert corpus.notes[0].startswith("odd was left out with its 1 event")


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e3, 1e6])
def test_a_channel_in_another_unit_is_flat_in_its_file(corpus_of, recording, scale):
    pair = ["C3", "C4"]
    corpus = corpus_of([recording("r0", pair), recording("odd", pair, scale=np.array([1, scale]))])
    assert corpus.windows.sample().any(dim=-1).sum(dim=0).tolist() == [40, 20]
    assert "C4 in odd" in corpus.notes[0]


def test_a_channel_that_is_odd_in_every_file(corpus_of, recording):
    with pytest.raises(UserError, match=r"channel O1 is far too large.*data\.exclude_channels"):
        _ = corpus_of(large := [recording(f"r{k}", scale=np.array([1, 1, 1, 1e4])) for k in range(2)]).windows
    assert len(corpus_of(large, exclude_channels=["O1"]).windows) == 40
    unconnected = corpus_of([recording(f"r{k}", scale=np.array([1, 1e-5, 1e-5, 1e-5])) for k in range(2)])
    assert unconnected.windows.sample().any(dim=-1).sum(dim=0).tolist() == [40, 0, 0, 0]


@pytest.mark.parametrize("odd", [2, 3])
@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_many_files_in_another_unit_stop_the_run(corpus_of, recording, odd, scale):
    recordings = [recording(f"odd{k}", scale=scale) if k < odd else recording(f"r{k}") for k in range(4)]
    with pytest.raises(UserError, match=r"^odd0 has a size of .* much like odd1"):
        _ = corpus_of(recordings).windows


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e3, 1e6])
def test_a_corpus_of_an_impossible_size_is_refused(corpus_of, recording, scale):
    with pytest.raises(UserError, match=r"(?s)but a brain signal has.*are in volts"):
        _ = corpus_of([recording(f"s{k}", label=k % 2, scale=scale * (1 + 9 * (k % 2))) for k in range(4)]).windows


def test_a_large_seizure_in_millivolts_is_found_among_its_class(corpus_of, recording):
    scales = [1, 20, 1, 20, 1, 20, 1, 20e-3]
    corpus = corpus_of([recording(f"s{k}", label=k % 2, scale=scale) for k, scale in enumerate(scales)])
    assert [each.name for each in corpus.recordings] == [f"s{k}" for k in range(7)]


@pytest.mark.parametrize("is_segments", [True, False])
@pytest.mark.parametrize("large", [1, 4, 7])
def test_large_seizures_and_offsets_pass(corpus_of, recording, is_segments, large):
    labels = [int(k < large) for k in range(8)]
    recordings = [
        recording(f"s{k}", label=label if is_segments else None, scale=20**label) for k, label in enumerate(labels)
    ]
    recordings[-1].source.signal_v += 0.2
    corpus = corpus_of(recordings)
    assert (len(corpus.windows), corpus.notes) == (160, [])


def test_a_column_of_times_is_refused_and_one_rising_segment_is_not(corpus_of, recording):
    segments = [recording(f"s{k}", label=k % 2, seconds=1) for k in range(4)]
    segments[0].source.signal_v[0] = 1e-6 * np.arange(64)
    assert len(corpus_of(segments).windows) == 4
    for segment in segments:
        segment.source.signal_v[0] = 1e-6 * np.arange(64)
    with pytest.raises(UserError, match="channel F3 only counts upward in s0"):
        _ = corpus_of(segments).windows
    assert len(corpus_of(segments, exclude_channels=["F3"]).windows) == 4
