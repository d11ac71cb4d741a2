"""Recordings that must share a fold, and the linear reference on real ones."""

import numpy as np
import pytest
from corpora import RIPPLES_S, eeg_uv, hfos_uv, write_edf, write_events, write_task

from hwtrain.config.compose import compose
from hwtrain.evaluation.predictor_scores import PredictorScorer
from hwtrain.evaluation.references import linear_score
from hwtrain.runs.study import Study


def study_of(root, *settings, data="folder"):
    return Study(compose("train", [f"data={data}", f"data.root={root}", "logger=csv", *settings]))


def folds_by_name(study):
    folds, recordings = study.split.window_folds, study.corpus.windows.recordings
    return {recording.name: folds[recordings == k].tolist() for k, recording in enumerate(study.corpus.recordings)}


def test_simultaneous_channels_share_a_fold_whatever_their_names_gains_and_hum(tmp_path):
    hum_uv = 200 * np.sin(2 * np.pi * 50 * np.arange(20 * 128) / 128)
    for k in range(24):  # k and k + 12 see one source, one of them inverted and a little later
        source_uv = np.roll(eeg_uv(k % 12, 1, 20, 128), 3 * (k // 12)) * (1, -3)[k // 12]
        signal_uv = source_uv + eeg_uv(100 + k, 1, 20, 128) + hum_uv
        write_edf(tmp_path / ("calm", "seizure")[k % 2] / f"{k:02d}.edf", signal_uv, 128, ["x"])
    study = study_of(tmp_path, "cv.split=recording")
    folds = {int(name[-6:-4]): its[0] for name, its in folds_by_name(study).items()}
    assert [folds[k] for k in range(12)] == [folds[k + 12] for k in range(12)]
    assert study.corpus.relatives.simultaneous.max() == 11
    assert not study.data_description["optimistic"]
    assert study_of(tmp_path, "cv.split=recording", "cv.keep_related=false").data_description["optimistic"]


def test_two_channels_of_one_night_are_cut_at_the_same_times(tmp_path):
    seizures = [(30 + 60 * k, 40 + 60 * k) for k in range(5)]
    for k in range(2):
        write_edf(tmp_path / f"{k}.edf", eeg_uv(0, 1, 300, 128, seizures) + eeg_uv(1 + k, 1, 300, 128), 128, ["x"])
        write_events(tmp_path / f"{k}_events.tsv", seizures)
    first, second = folds_by_name(study_of(tmp_path)).values()
    assert first == second
    assert len(set(first)) == 5


@pytest.mark.parametrize("split", ["recording", "seizure", "time"])
def test_an_ictal_file_stays_with_the_postictal_one_of_its_name(tmp_path, split):
    for k in range(16):
        name = ("ictal", "postictal")[k % 2]
        write_edf(tmp_path / name / f"night{k // 2}.edf", eeg_uv(k, 1, 4, 128), 128, ["x"])
    folds = folds_by_name(study_of(tmp_path, f"cv.split={split}", "cv.folds=3"))
    assert all(folds[f"ictal/night{k}.edf"] == folds[f"postictal/night{k}.edf"] for k in range(8))


def test_bonns_channels_stay_together_and_band_powers_do_well(real_data):
    study = study_of(real_data / "bonn", "data.classes=[Z,F,S]", "data.window_s=10", data="bonn")
    groups = dict(zip(folds_by_name(study), study.corpus.relatives.simultaneous, strict=True))
    assert len({group for name, group in groups.items() if "F017" in name or "F035" in name}) == 1
    healthy = {group for name, group in groups.items() if "Z" in name}
    assert not healthy & {group for name, group in groups.items() if "Z" not in name}  # they are other people
    assert 0.93 < linear_score(PredictorScorer(study.corpus, study.folds(), study.rules)).result.estimate.value < 0.98


def test_the_channels_of_an_hfo_file_are_not_named_as_overlapping(tmp_path):
    write_task(tmp_path, "hfo")
    write_edf(tmp_path / "copy.edf", hfos_uv(0)[:, :12_000], 2000, list(RIPPLES_S))
    (tmp_path / "copy_events.tsv").write_text("onset\tduration\ttrial_type\n1\t0.1\tripple_A1-2\n2\t0.1\tripple_B1-2\n")
    study = study_of(tmp_path, "data.task=hfo", "model=hfo_snn")
    (note,) = (note for note in study.split.notes(study.corpus) if "same signal" in note)
    assert note.startswith("4 recordings")
