"""With a fixed montage the place of a seizure is information. On `write_sides`, it is the only information."""

import numpy as np
import pytest
import torch
from command_fixtures import ON_SIDES
from corpora import SIDES, eeg_uv, write_edf, write_sides
from torch.testing import assert_close

import hwtrain as library
from hwtrain.config.compose import compose
from hwtrain.runs.saved import SavedRun
from hwtrain.runs.study import Study


@pytest.fixture
def sides(tmp_path):
    return write_sides(tmp_path / "sides")


@pytest.fixture(params=["parallel_cnn", "ctm_reservoir", "hfo_snn", "rram_sensor", "bayes"])
def run(request, trained_on_sides):
    return trained_on_sides(request.param)


@pytest.fixture
def cnn(trained_on_sides):
    return trained_on_sides("parallel_cnn")


def night_uv(channels=4):
    """The rhythm is on the first channel from 10 to 20 s, and otherwise on the second."""
    signal, times = eeg_uv(9, channels, 30, 128), np.arange(30 * 128) / 128
    signal[np.where((times >= 10) & (times < 20), 0, 1), np.arange(len(times))] += 100 * np.sin(2 * np.pi * 7 * times)
    return signal


def events_s(folder):
    rows = [line.split("\t") for line in (folder / "events.tsv").read_text().splitlines()[1:]]
    return [(float(onset), float(onset) + float(length)) for onset, length, kind, *_ in rows if kind != "bckg"]


@pytest.mark.slow
def test_every_system_learns_the_place_and_eval_repeats_it(hwtrain, run, results, tmp_path):
    summary = results(run)["summary"]
    assert summary["hardware/score"] > 0.9 > 0.7 > summary["baseline/score"]
    hwtrain("eval", f"run={run}", "out=again")
    assert results(tmp_path / "again")["summary"]["hardware/score"] == summary["hardware/score"]
    hwtrain("eval", f"run={run}", "hardware.frontend.noise_v=1", "out=drowned")
    assert results(tmp_path / "drowned")["summary"]["hardware/score"] < 0.65


@pytest.mark.slow
def test_every_system_is_causal_and_does_not_mind_how_the_signal_is_cut(run):
    saved = SavedRun(run)
    detector, chip = saved.detector(None), saved.chip({"chip": 0, "seed": None, "fold": None})
    windows_v = 1e-6 * torch.tensor(night_uv()).unflatten(1, (30, 128)).transpose(0, 1)[6:14].float()
    windows_v = torch.nn.functional.interpolate(windows_v, detector.task.window_samples) + 0.01  # with an offset

    def running(signals_v, pieces):
        stream = detector.on_whole_chips(list(detector.stages)[-1], detector.hardware, [chip], None)
        with torch.no_grad():
            return torch.cat([stream(signals_v[part], part) for part in torch.arange(8).tensor_split(pieces)], dim=1)

    whole = running(windows_v, 1)
    assert_close(running(windows_v, 3), whole, rtol=0.02, atol=0.02)
    assert torch.equal(running(torch.cat([windows_v[:4], 2 * windows_v[4:]]), 1)[:, :4], whole[:, :4])


@pytest.mark.slow
def test_pooling_loses_the_place(trained_on_sides, results):
    assert results(trained_on_sides("pooled_cnn"))["summary"]["hardware/score"] < 0.7


def test_the_convolutions_are_shared_so_the_chip_does_not_grow_with_the_window(hwtrain, sides, results, tmp_path):
    for window_s in (1, 4):
        hwtrain("cost", *ON_SIDES, f"data.root={sides}", f"data.window_s={window_s}", f"out={window_s}")
        assert results(tmp_path / str(window_s))["summary"]["cost/tiles"] == 2


def test_several_subjects_are_pooled(tmp_path):
    for seed in range(2):
        write_sides(tmp_path / f"p{seed}", seed, seizures=1)
    for patients, by_channel in (("null", False), ("[p1]", True)):
        study = Study(compose("train", [*ON_SIDES, f"data.root={tmp_path}", f"data.patients={patients}"]))
        assert study.new_detector(None).by_channel == by_channel


@pytest.mark.slow
def test_detect_finds_the_channels_by_name(hwtrain, cnn, tmp_path):
    signal, order = night_uv(5), [4, 2, 1, 3, 0]
    write_edf(tmp_path / "same.edf", signal[:4], 128, SIDES)
    write_edf(tmp_path / "shuffled.edf", signal[order], 128, np.array([*SIDES, "O1"])[order])
    write_edf(tmp_path / "fewer.edf", signal[[1, 0, 2]], 128, ["C4", "C3", "P3"])
    printed = {
        name: hwtrain("detect", f"run={cnn}", f"input={name}.edf", f"out={name}").out
        for name in ("same", "shuffled", "fewer")
    }
    for name in printed:
        assert events_s(tmp_path / name) == [pytest.approx((10, 20), abs=2)]
    assert "also has weights for P4" in printed["fewer"]


@pytest.mark.slow
@pytest.mark.parametrize("channels", [1, 4, 6])
def test_other_channels_still_run_and_are_called_so(hwtrain, cnn, tmp_path, channels):
    signal = night_uv(6)[:channels]
    write_edf(tmp_path / "other.edf", signal, 128, [f"Depth{k}" for k in range(channels)])
    assert "scores do not hold" in hwtrain("detect", f"run={cnn}", "input=other.edf", "out=out").out
    windows_v = 1e-6 * signal.reshape(channels, 30, 128).transpose(1, 0, 2)
    assert library.load(cnn).model(windows_v).shape == (1, 30, 2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["model.pooling=window", "model.blocks=2"], "model.blocks=1"),
        (["model.pooling=pairs", "model.by_channel=true"], "model.pooling=window"),
        (["model.by_channel=1"], "true or false"),
        (["model=rram_sensor", "model.front_end=published", "model.by_channel=true"], "has none"),
        (["model=hfo_snn", "model.bands=3", "model.bands_hz=[[1,4]]"], "Give one of them"),
        (["model=bayes", "model.fit=guess"], "counts, regression"),
    ],
)
def test_settings_that_cannot_hold_are_refused(hwtrain, sides, settings, words):
    assert words in hwtrain("train", *ON_SIDES, f"data.root={sides}", *settings, status=2).err
