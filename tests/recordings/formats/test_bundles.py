"""MNE's objects in memory are read as their files are."""

import json
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest
from hwtrain.datamodules import Arrays
from hypothesis import example, given
from hypothesis import strategies as st

from hwtrain.config.yaml_files import preset
from hwtrain.errors import UserError
from hwtrain.recordings.formats.bundles import hold_same_data, read_bundle, write_bundle
from hwtrain.recordings.formats.opening import open_source
from hwtrain.recordings.source import Hints

RATE_HZ, NAMES = 32, ["C3", "C4", "Cz"]
BEGAN = datetime(2020, 5, 6, 9, tzinfo=UTC)
LABELS = ["seizure", "seizure start", "seizure end", "BAD_ACQ_SKIP", "bad_acq_skip", "EDGE boundary", "BAD_muscle"]
QUARTERS = st.integers(0, 36).map(lambda count: count / 4)  # which FIF's 32 bits hold exactly


def raw_of(marks=(), seconds=20, seed=0, types="eeg", first_samp=0, began=None):
    signal_v = np.random.default_rng(seed).normal(0, 2e-5, (3, seconds * RATE_HZ))
    raw = mne.io.RawArray(signal_v, mne.create_info(NAMES, RATE_HZ, types), first_samp, verbose="error")
    raw.set_meas_date(began)
    for onset_s, duration_s, label, *channels in marks:
        raw.annotations.append(raw.first_time + onset_s, duration_s, label, [channels])
    return raw


def recordings_of(folder, data):
    write_bundle(folder / "data.npz", data, None)
    return read_bundle(folder / "data.npz")[0]


def corpus_of(folder, data, **settings):
    write_bundle(folder / "data.npz", data, None)
    usual = preset("shared/windows.yaml")["data"] | preset("shared/files.yaml")["data"]
    return Arrays(**usual | {"root": folder / "data.npz", "window_samples": RATE_HZ} | settings)


def samples_of(source):
    spans = enumerate(round(part.duration_s * RATE_HZ) for part in source.parts)
    return np.hstack([source.read(part, range(3), 0, count) for part, count in spans])


@given(
    marks=st.lists(st.tuples(QUARTERS, QUARTERS, st.sampled_from(LABELS)), max_size=4),
    types=st.lists(st.sampled_from(["eeg", "seeg", "ecg", "stim"]), min_size=3, max_size=3),
    bads=st.lists(st.sampled_from(NAMES), unique=True),
    first_samp=st.sampled_from([0, 200]),
    began=st.sampled_from([None, BEGAN]),
    subject=st.sampled_from([None, "p7"]),
)
@example([(0, 3, "BAD_ACQ_SKIP"), (5, 2, "seizure")], "eeg", [], 200, BEGAN, None)  # which MNE does not save
@example([(0, 2.5, "BAD_ACQ_SKIP"), (5, 2, "seizure")], "eeg", [], 0, BEGAN, None)  # which it does
@example([(1, 1, "ripple", "C3", "C4"), (15.5, 4.5, "BAD_ACQ_SKIP")], "eeg", [], 0, None, None)
def test_a_raw_is_read_as_its_fif_file(tmp_path_factory, marks, types, bads, first_samp, began, subject):
    folder, raw = tmp_path_factory.mktemp("raw"), raw_of(marks, types=types, first_samp=first_samp, began=began)
    raw.info["bads"], raw.info["subject_info"] = bads, subject and {"his_id": subject}
    raw.save(folder / "a_raw.fif", verbose="error")
    (recording,), file = recordings_of(folder, raw), open_source(folder / "a_raw.fif", Hints())
    memory = recording.source
    assert (memory.channels, memory.parts, memory.start) == (file.channels, file.parts, file.start)
    assert (recording.events, recording.subject, file.subject) == (file.annotations, subject, subject)
    np.testing.assert_allclose(samples_of(memory), samples_of(file), rtol=1e-6)


def test_skips_and_joins_give_no_windows_across_them(tmp_path):
    skipping = raw_of([(2, 3, "seizure"), (8, 5, "BAD_ACQ_SKIP")])
    joined = mne.concatenate_raws([raw_of([(1, 2, "seizure")], 5, seed=1).crop(0, 4.5), raw_of(seconds=3, seed=2)])
    windows = corpus_of(tmp_path, [skipping, joined]).windows
    assert windows.onsets_s[windows.recordings == 0].tolist() == [*range(8), *range(13, 20)]
    assert windows.onsets_s[windows.recordings == 1].tolist() == [0, 1, 2, 3, *(145 / 32 + k for k in range(3))]


def test_times_in_a_fif_file_count_a_skip_that_it_begins_with(tmp_path):
    raw_of([(0, 2.5, "BAD_ACQ_SKIP"), (5, 2, "seizure")]).save(tmp_path / "a_raw.fif", verbose="error")
    source = open_source(tmp_path / "a_raw.fif", Hints())
    assert (source.parts, source.annotations) == ([(2.5, 17.5)], [(5, 2, "seizure")])


@pytest.mark.parametrize("marks", [[], [(8, 5, "BAD_ACQ_SKIP")]])
def test_a_raw_without_annotations_is_refused_until_it_is_called_background(tmp_path, marks):
    raws = [raw_of(marks, first_samp=200, began=BEGAN), raw_of([(2, 3, "seizure")], seed=1)]
    with pytest.raises(UserError, match=r"(?s)no labels were found for recording 0.*annotations\.append"):
        corpus_of(tmp_path, raws).read()
    raws[0].annotations.append(raws[0].first_time, 0, "background")
    assert [recording.events for recording in corpus_of(tmp_path, raws).read()] == [[], [(2, 3, "seizure")]]


def test_a_subjects_raws_share_a_clock_and_give_features_for_prediction(tmp_path):
    later = raw_of([(15, 2, "seizure")], seed=1, first_samp=5 * RATE_HZ, began=BEGAN + timedelta(seconds=15))
    raws = [later, raw_of([(0, 0, "background")], began=BEGAN)]
    for raw, name in zip(raws, ("p1", "P01"), strict=True):
        raw.info["subject_info"] = {"his_id": name}
    rule = {"preictal_s": 20, "horizon_s": 1, "guard_s": 5, "skip_first_s": 0}
    corpus = corpus_of(tmp_path, raws, task="prediction", window_s=1, **rule)
    assert [(recording.name, recording.clock_s) for recording in corpus.recordings] == [
        ("recording 1", 0),
        ("recording 0", 20),
    ]
    assert corpus.windows.onsets_s[corpus.windows.labels == 1].tolist() == list(range(14, 34))


def test_epochs_have_the_channels_of_their_raw(tmp_path):
    raw = raw_of([(2, 1, "rest"), (5, 1, "seizure")], types=["eeg", "eeg", "ecg"])
    raw.info["bads"] = ["C4"]
    epochs = mne.Epochs(raw, tmin=0, tmax=1, baseline=None, verbose="error")
    unfit = [[channel.unfit for channel in recordings_of(tmp_path, data)[0].source.channels] for data in (raw, epochs)]
    assert unfit == 2 * [["", "marked bad", "of type ecg"]]


def test_a_bundle_without_parts_or_a_start_opens_and_is_known_as_the_same_data(tmp_path):
    raw = raw_of([(2, 3, "seizure")], began=BEGAN)
    raw.info["bads"] = ["Cz"]
    about = [[32.0, [None], None, [[2.0, 3.0, "seizure"]], NAMES, ["", "", "marked as bad"]]]
    np.savez(kept := tmp_path / "kept.npz", about=json.dumps(about), **{"0": raw.get_data()[None].astype(np.float32)})
    (recording,), _ = read_bundle(kept)
    assert (recording.events, recording.source.parts) == ([(2, 3, "seizure")], [(0, 20)])
    write_bundle(tmp_path / "same.npz", raw, None)
    write_bundle(tmp_path / "samples.npz", raw.copy().apply_function(np.negative), None)
    write_bundle(tmp_path / "marks.npz", raw.set_annotations(mne.Annotations(2, 4, "seizure")), None)
    same = [hold_same_data(kept, tmp_path / f"{name}.npz") for name in ("same", "samples", "marks")]
    assert same == [True, False, False]
