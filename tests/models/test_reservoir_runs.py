"""The two device models through every command, on synthetic data."""

import csv

import numpy as np
import pytest
import torch
from corpora import eeg_uv, write_edf, write_events

from hwtrain.recordings import signal
from hwtrain.recordings.windowing import windows

QUICK = ["chips=2", "cv.folds=2", "logger=csv", "trainer.max_epochs=1"]
SEIZURES = [(30, 50), (90, 110)]


def onsets_in(folder):
    with (folder / "events.tsv").open() as file:
        return [(round(float(row["onset"])), row["eventType"]) for row in csv.DictReader(file, delimiter="\t")]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "channels"), [("ctm_reservoir", 3), ("rram_sensor", 1), ("rram_sensor", 2)])
def test_users_recordings_through_every_command(hwtrain, results, tmp_path, monkeypatch, model, channels):
    for seed in range(2):
        write_edf(
            tmp_path / f"data/{seed}.edf", eeg_uv(seed, channels, 130, 128, SEIZURES), 128, list("ABC")[:channels]
        )
        write_events(tmp_path / f"data/{seed}_events.tsv", SEIZURES)
    hwtrain("train", f"model={model}", "data=folder", "data.root=data", "data.balanced_batches=4", "out=run", *QUICK)
    summary = results(tmp_path / "run")["summary"]
    assert summary["hardware/accuracy"] > 0.9
    assert summary["events/f1"] == 1
    hwtrain("ablate", "run=run", "chips=1", "ablation.axes={read_noise:[0,0.2]}")
    assert "read_noise" in (tmp_path / "run/ablation/ablation.csv").read_text()
    write_edf(tmp_path / "night.edf", eeg_uv(9, 4, 130, 200, SEIZURES), 200, list("WXYZ"))
    hwtrain("detect", "run=run", "input=night.edf", "out=whole")
    assert [onset for onset, _ in onsets_in(tmp_path / "whole")] == pytest.approx([30, 90], abs=4)

    monkeypatch.setattr(signal, "VALUES_AT_ONCE", 9000)
    hwtrain("detect", "run=run", "input=night.edf", "out=pieces")
    assert (tmp_path / "pieces/events.tsv").read_text() == (tmp_path / "whole/events.tsv").read_text()
    monkeypatch.setattr(windows, "_VALUES_AT_ONCE", 20_000)
    hwtrain("eval", "run=run")
    assert results(tmp_path / "run/eval")["summary"] == pytest.approx(summary)


@pytest.mark.slow
def test_each_read_out_on_three_classes_without_training_again(hwtrain, results, tmp_path):
    pair = ["model=ctm_reservoir", "model.front_end=published", "data.classes=[background,spikes,seizure]"]
    assert "not trained" not in hwtrain("train", *pair, "out=run", *QUICK).out
    readouts = ["tree", "knn3", "knn5", "svm", "threshold"]
    hwtrain("eval", "-m", "run=run", f"model.readout={','.join(readouts)}", "out=each")
    summaries = [results(tmp_path / f"each/{number}")["summary"] for number in range(len(readouts))]
    assert len({each["hardware/auroc"] for each in summaries}) == len(readouts)
    for each in summaries:
        assert each["hardware/weighted_accuracy"] > each["hardware/accuracy"] > 0.5  # chance is a third


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "window_s"), [([], 1), (["model.alternate=true", "data.window_s=0.5"], 0.5)])
def test_online_detection_needs_two_windows_running(hwtrain, results, tmp_path, settings, window_s):
    # Offline, a burst leaves nothing in the filters for the window after it.
    online = "experiment=ctm_online", "model.protocol=offline", "data.subjects=4", "data.duration_s=10"
    hwtrain("train", *online, *settings, "out=run", *QUICK)
    run = results(tmp_path / "run")
    assert run["summary"]["events/sensitivity"] >= run["summary"]["software_events/sensitivity"] >= 7 / 8
    assert run["summary"]["cost/latency_s"] == 2 * window_s
    assert [np.sign(each["gain"]) for each in run["design"]] == [-1, 1]
    assert all(0 < each["threshold_a"] < 1e-8 for each in run["design"])

    rhythm_uv = 3000 * np.sin(np.arange(128 * 20) * 2 * np.pi * 7 / 128)
    for count, expected in ((1, [(0, "bckg")]), (2, [(round(8 + window_s), "sz")])):
        burst = np.r_[np.zeros(128 * 8), np.ones(round(128 * window_s * count)), np.zeros(128 * 20)][: 128 * 20]
        np.save(tmp_path / "burst.npy", rhythm_uv * burst + np.random.default_rng(0).normal(0, 0.1, burst.shape))
        hwtrain("detect", "run=run", "input=burst.npy", "data.sample_rate_hz=128", f"out={count}")
        assert onsets_in(tmp_path / str(count)) == expected


@pytest.mark.slow
def test_a_read_out_on_a_crossbar(hwtrain, results, tmp_path):
    hwtrain("train", "model=ctm_reservoir", "model.devices=4", "hardware.crossbar=true", "out=run", *QUICK)
    hwtrain("eval", "run=run", "hardware.crossbar={stuck_fraction:1}", "out=stuck")
    assert results(tmp_path / "run")["summary"]["hardware/accuracy"] > 0.9
    assert results(tmp_path / "stuck")["summary"]["hardware/accuracy"] < 0.8
    assert "dense read-out" in hwtrain("eval", "run=run", "model.readout=svm", status=2).err


@pytest.mark.slow
def test_the_trained_sensor_beats_the_published_one_on_tones(hwtrain, results, tmp_path):
    hwtrain("train", "experiment=rram_tones", "data.sessions=4", "out=run", *QUICK)
    summary = results(tmp_path / "run")["summary"]
    assert summary["hardware/accuracy"] > summary["published_on_chips/accuracy"] + 0.02
    assert len([key for key in summary if key.startswith("rules/")]) == 6
    weights = torch.load(tmp_path / "run/weights/final.pt", weights_only=True)
    assert 0.005 * weights["published_stage.levels"].item() == pytest.approx(0.02)


@pytest.mark.slow
def test_stimulus_times_in_a_folder(hwtrain, tmp_path):
    tones = np.arange(3, 60, 4)
    for seed in range(2):
        response = [(tone, tone + 0.3) for tone in tones]
        write_edf(tmp_path / f"data/{seed}.edf", 0.2 * eeg_uv(seed, 1, 62, 1000, response), 1000, ["VTA"])
        write_events(tmp_path / f"data/{seed}_events.tsv", np.c_[tones, tones], "tone")
    assert "instant_s" in hwtrain("train", "model=rram_sensor", "data=folder", "data.root=data", "out=run", *QUICK).out
    hwtrain("detect", "run=run", "input=data/0.edf", "out=out")
    assert {kind for _, kind in onsets_in(tmp_path / "out")} == {"tone"}
    assert len(onsets_in(tmp_path / "out")) == pytest.approx(len(tones), abs=2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["model=ctm_reservoir", "hardware=rram"], "hardware=mos2"),
        (["model=ctm_reservoir", "model.alternate=true"], "model.front_end=published"),
        (["model=ctm_reservoir", "data.window_samples=9999"], "window_samples=9999"),
        (["model=ctm_reservoir", "hardware.crossbar.adc_bit=8"], "hardware.crossbar.adc_bits"),
        (["model=rram_sensor", "model.crossings=8"], "from 1 to 7"),
        (["model=rram_sensor", "data.resample_hz=100"], "pulse_rate_hz"),
    ],
)
def test_mistakes_are_named(hwtrain, settings, cause):
    assert cause in hwtrain("train", *settings, status=2).err
