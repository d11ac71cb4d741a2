import tracemalloc

import numpy as np
import pytest
import torch
from corpora import eeg_uv, write_edf, write_events

from hwtrain.errors import UserError
from hwtrain.evaluation import event_scores
from hwtrain.evaluation.splits import choose_split, make_folds
from hwtrain.evaluation.trigger import Trigger
from hwtrain.recordings import signal, store
from hwtrain.recordings.windowing import windows

FOLDER = ("data=folder", "data.sample_rate_hz=64")


def save(root, *names, seconds=4, seed=None):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(root / name, eeg_uv(list(name.encode()) if seed is None else seed, 2, seconds, 64))


def continuous(root, name, spans, seconds=100, label="sz"):
    save(root, f"{name}.npy", seconds=seconds)
    write_events(root / f"{name}_events.tsv", spans, label)


def test_segments_with_the_clutter_of_a_real_folder(tmp_path, corpus):
    save(tmp_path, "Seizure/10.npy", "Seizure/2.npy", "sleep/1.npy", "wake/1.npy", "loose.npy", "__MACOSX/wake/1.npy")
    for name in ("README.txt", "wake/notes.txt", "wake/.DS_Store"):
        (tmp_path / name).write_text("Recorded in May.")
    found = corpus(*FOLDER)
    assert [each.name for each in found.recordings] == ["Seizure/2.npy", "Seizure/10.npy", "sleep/1.npy", "wake/1.npy"]
    assert (found.task.classes, found.task.positive) == (("Seizure", "sleep", "wake"), 0)
    assert all(name in " ".join(found.notes) for name in ("loose.npy", "notes.txt"))
    assert corpus(*FOLDER, "data.classes=[sleep+wake,seizure]").windows.labels.bincount().tolist() == [8, 8]
    assert len(corpus(*FOLDER, "data.exclude=[sleep/,e/10]").recordings) == 2
    for setting in ("data.positive=nap", "data.classes=[wake,nap]", "data.exclude=nap"):
        with pytest.raises(UserError, match="nap"):
            corpus(*FOLDER, setting).read()


def test_windows_shorten_to_fit(tmp_path, corpus):
    save(tmp_path, "a/1.npy", "b/1.npy", seconds=0.5)
    save(tmp_path, "a/2.npy", seconds=0.75)
    save(tmp_path, "b/stub.npy", seconds=0.05)
    found = corpus(*FOLDER)
    assert (found.task.window_samples, len(found.recordings)) == (32, 3)
    assert "stub.npy" in " ".join(found.notes)


def test_identical_segments_are_used_once(tmp_path, corpus):
    save(tmp_path, "a/1.npy", "b/1.npy")
    save(tmp_path, "a/copy.npy", "a/twin.npy", seed=1)
    save(tmp_path, "a/both.npy", "b/both.npy", seed=2)
    np.savetxt(tmp_path / "a/twin2.csv", np.load(tmp_path / "a/twin.npy").T, delimiter=",")
    found = corpus(*FOLDER)
    assert [each.name for each in found.recordings] == ["a/1.npy", "a/copy.npy", "b/1.npy"]
    assert "labelled differently" in found.notes[-1]


@pytest.mark.parametrize(
    ("layout", "settings"),
    [
        ("{label}/{subject}/x{k}.npy", []),
        ("{subject}/{label}/x{k}.npy", []),
        ("{label}/{subject}_{k}.npy", ["data.subject_pattern=^(rat[0-9]+)_"]),
        ("{label}/{label}{subject}{k}.npy", ["data.subject_table={root}/who.csv"]),
    ],
)
def test_subjects_by_folder_pattern_or_table(tmp_path, corpus, layout, settings):
    names = {
        layout.format(label=label, subject=subject, k=k): subject
        for label in ("calm", "ictal")
        for subject in ("rat1", "rat2", "rat3")
        for k in range(2)
    }
    save(tmp_path, *names)
    (tmp_path / "who.csv").write_text("File;Subject\n" + "".join(f"{k.split('/')[-1]};{v}\n" for k, v in names.items()))
    found = corpus(*FOLDER, *(each.format(root=tmp_path) for each in settings))
    assert {each.name: each.subject for each in found.recordings} == names
    split = choose_split(found, "auto", None, 0)
    subjects = [found.recordings[number].subject for number in found.windows.recordings]
    assert (split.name, len(set(zip(subjects, split.window_folds.tolist(), strict=True)))) == ("subject", 3)


def test_a_missing_label_file_is_never_no_seizure(tmp_path, corpus):
    continuous(tmp_path, "sub-1/eeg/sub-1_run-1", [(10, 20)])
    (tmp_path / "sub-1/eeg/sub-1_run-1.npy").rename(tmp_path / "sub-1/eeg/sub-1_run-1_eeg.npy")
    write_edf(tmp_path / "sub-2/b.edf", eeg_uv(0, 2, 9, 64), 64, ["a", "b"], stamps=range(9), marks=[(1, 0, b"awake")])
    with pytest.raises(UserError, match=r"no labels were found for sub-2/b\.edf"):
        corpus(*FOLDER).read()
    write_events(tmp_path / "sub-2/b_events.tsv", [(0, 9)], "bckg")
    assert corpus(*FOLDER).windows.labels.bincount().tolist() == [99, 10]
    for path in tmp_path.rglob("*.tsv"):
        path.unlink()
    with pytest.raises(UserError, match="no labels were found"):
        corpus(*FOLDER).read()


def test_annotations_label_the_true_times_across_a_gap(tmp_path, corpus):
    stamps, marks = [*range(5), *range(100, 105)], [(101, 2, b"Seizure"), (1, 1, b"chewing")]
    write_edf(tmp_path / "a.edf", eeg_uv(0, 1, 10, 64), 64, ["a"], stamps=stamps, marks=marks)
    found = corpus("data=folder")
    assert found.windows.onsets_s[found.windows.labels == 1].tolist() == [101, 102]
    assert "count as background: chewing" in " ".join(found.notes)
    assert corpus("data=folder", "data.positive=Chewing").windows.labels.nonzero().tolist() == [[1]]


@pytest.mark.parametrize(
    ("spans", "label", "message"),
    [([(6400, 7000)], "sz", "lasts 100 s"), ([(5, 5)], "seizure", "no duration"), ([], "sz", "no event to detect")],
)
def test_events_that_cannot_be_right_are_refused(tmp_path, corpus, spans, label, message):
    continuous(tmp_path, "a", spans, label=label)
    with pytest.raises(UserError, match=message):
        corpus(*FOLDER).read()


def test_nan_and_flat_signal_is_reported_and_kept_out(tmp_path, corpus):
    continuous(tmp_path, "a", [(50, 60)])
    values = np.load(tmp_path / "a.npy")
    values[:, 64:200], values[:, 640:1280], values[1, -640:] = np.nan, 7, 3
    np.save(tmp_path / "a.npy", values)
    found = corpus(*FOLDER)
    assert len(found.windows) == 100 - 3 - 10
    assert all(batch.isfinite().all() and batch.std(dim=-1).amax(dim=1).min() > 1e-5 for batch, _ in found.epochs(None))
    for phrase in ("NaN for 3 s of a.npy", "flat for 10 s of a.npy", "10 s of 2 in a.npy"):
        assert phrase in " ".join(found.notes)


@pytest.mark.parametrize(("split", "folds"), [("auto", 5), ("time", 5), ("seizure", 4)])
def test_splits_inside_one_recording(tmp_path, corpus, split, folds):
    np.save(tmp_path / "a.npy", np.arange(6400.0))  # every sample is its own number
    write_events(tmp_path / "a_events.tsv", [(18, 23), (39, 42), (58, 59), (90, 93)])
    found = corpus(*FOLDER, "data.unit=V")
    found.synthetic = True  # so that its size in volts is not refused
    window_folds = choose_split(found, split, None, 0).window_folds
    assert (window_folds.diff() >= 0).all()
    assert window_folds.max() + 1 == folds
    for fold in make_folds(found, window_folds, 0):
        signals, labels = map(torch.cat, zip(*fold.training, strict=True))
        assert not torch.isin(signals, fold.test.sample()).any()
        assert not {*fold.test.episodes.tolist()} & {*fold.training.windows.episodes.tolist()} - {-1}
        assert split != "seizure" or len(fold.test.episodes.unique()) == 2
        assert labels.float().mean() == 0.5
        assert fold.test.labels.float().mean() < 0.3
        assert (signals[labels == 1] % 64)[..., 0].any()  # rare windows slide too


def test_leaving_one_seizure_out_of_segments(tmp_path, corpus):
    save(tmp_path, *(f"{label}/{k}.npy" for label in ("calm", "ictal") for k in range(7)))
    assert choose_split(corpus(*FOLDER), "seizure", None, 0).window_folds[::4].tolist() == [*range(7)] * 2


def test_memory_does_not_hold_the_signal(tmp_path, corpus, monkeypatch):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", 1 << 16)
    monkeypatch.setattr(signal, "VALUES_AT_ONCE", 1 << 14)
    monkeypatch.setattr(windows, "_VALUES_AT_ONCE", 1 << 14)
    write_edf(tmp_path / "a.edf", values := eeg_uv(0, 32, 2000, 64).round(1), 64, [*map(str, range(32))])
    write_events(tmp_path / "a_events.tsv", [(10, 20)])
    found = corpus("data=folder")
    tracemalloc.start()
    total = sum(float(piece.double().abs().sum()) for piece in found.windows.chunks())
    assert len(list(map(len, found.epochs(None)))) == found.balanced_batches
    assert tracemalloc.get_traced_memory()[1] < values.nbytes / 8
    tracemalloc.stop()
    assert total == pytest.approx(1e-6 * np.abs(values).sum(dtype=float))


def test_fast_files_are_resampled_as_far_as_they_still_fill_a_window(tmp_path, corpus):
    save(tmp_path, "a/1.npy", "b/1.npy", seconds=2)
    task = corpus("data=folder", "data.sample_rate_hz=32000").task
    assert (task.window_samples, task.sample_rate_hz) == (64, 16_000)
    assert corpus("data=folder", "data.sample_rate_hz=512").task.sample_rate_hz == 256


def test_a_table_without_labels_lists_what_the_others_call_seizures(tmp_path, corpus):
    continuous(tmp_path, "a", [(10, 20)])
    save(tmp_path, "b.npy", seconds=100)
    (tmp_path / "b_events.csv").write_text("onset,end\n30,35\n")
    assert int(corpus(*FOLDER).windows.labels.sum()) == 15


def test_annotations_of_one_file_and_of_folders_that_could_be_classes(tmp_path, corpus):
    for rat in range(2):
        stamps = [*range(20), 30, *range(40, 60)]
        marks = [(4, 4, b"SWD")]
        write_edf(tmp_path / f"{'xy'[rat]}/a.edf", eeg_uv(rat, 1, 41, 32), 32, ["Cz"], stamps=stamps, marks=marks)
    with pytest.raises(UserError, match=r"could be classes.*SWD"):
        corpus("data=folder").read()
    assert corpus("data=folder", "data.positive=SWD").task.kind == "detection"
    one = corpus("data=folder", f"data.root={tmp_path}/x/a.edf")
    assert int(one.windows.labels.sum()) == 2
    assert "1 s between gaps" in " ".join(one.notes)


def test_a_split_that_shares_subjects_says_so(tmp_path, corpus):
    for name in ("sub-1_a", "sub-1_b", "sub-2_a", "sub-2_b"):
        continuous(tmp_path, name, [(10, 20)])
    found = corpus(*FOLDER)
    assert not choose_split(found, "auto", None, 0).notes(found)
    assert "training and test alike" in choose_split(found, "auto", 4, 0).notes(found)[0]


def test_an_alarm_beside_a_seizure_of_the_next_fold_is_not_false(tmp_path, corpus):
    continuous(tmp_path, "a", [(500, 520)], seconds=1000)
    found, folds = corpus(*FOLDER), []
    for tested in (torch.arange(1000) < 500, torch.arange(1000) >= 500):
        part = found.windows.subset(tested)
        alarm = ((part.onsets_s >= 497) & (part.onsets_s < 520)) | (part.onsets_s == 100)
        folds.append(event_scores.Tested(part, alarm.double().numpy(), Trigger(1, 0.5, 0.5, 0)))
    scores = found.kind.score_events(found, folds, event_scores.Tolerances()).metrics
    assert (scores["sensitivity"], scores["precision"]) == (1, 0.5)
