"""An export alone is enough to run the network."""

import json
import re
import subprocess
from dataclasses import replace

import in_numpy
import numpy as np
import pytest
import torch
from corpora import eeg_uv, hfos_uv, write_edf, write_events, write_hfos, write_sides

from hwtrain.config.compose import compose
from hwtrain.runs.saved import SavedRun
from hwtrain.runs.study import Study

QUICK = ["chips=1", "cv.folds=2", "logger=csv", "trainer.max_epochs=1"]
TWO_CHANNELS = ["data=folder", "data.root=data", "data.balanced_batches=4"]
POOLED = "model.by_channel=false"
THREE_CLASSES = [
    "data.classes=[background,spikes,seizure]",
    "data.subjects=3",
    "model.front_end=fixed",
    "model.devices=4",
]
SEIZURES = [(5, 12), (20, 26), (33, 38)]


@pytest.mark.parametrize(
    "settings", [[], ["hardware.stuck_fraction=0.05", "hardware.repair=remap", "hardware.slices=2"]]
)
def test_plain_numpy_runs_the_csv_export(hwtrain, small, trained, tmp_path, settings):
    if settings:
        hwtrain("train", *small, *settings, "trainer.max_epochs=1", f"out={(trained := tmp_path / 'run')}")
    hwtrain("export", f"run={trained}", "format=csv", "chip=3", "out=out")
    detector, chip = SavedRun(trained).detector(None), SavedRun(trained).chip({"chip": 3, "seed": None, "fold": None})
    windows_v = torch.randn(200, 1, 64) * detector.inputs.scale_v
    with torch.no_grad():
        expected = detector.on_chips("hardware", replace(detector.hardware, frontend=None), [chip], None)(windows_v)[
            0
        ].numpy()
    # A rounding at the edge of a code moves the odd output.
    assert np.isclose(in_numpy.parallel_cnn(tmp_path / "out", windows_v.numpy()), expected, 1e-4, 1e-4).mean() > 0.97
    assert expected.std(axis=0).min() > 0.01
    targets_s = np.loadtxt(tmp_path / "out/tile-0.csv", delimiter=",")
    assert (targets_s.min(), targets_s.max()) == pytest.approx((1e-5, 1e-4))


@pytest.mark.parametrize("by_channel", ["true", "false"])
def test_plain_numpy_runs_the_network_for_long_windows(hwtrain, tmp_path, by_channel):
    write_sides(tmp_path / "data")
    hwtrain("train", *QUICK, *TWO_CHANNELS, "data.window_s=1", f"model.by_channel={by_channel}", "out=run")
    hwtrain("export", "run=run", "out=out")
    saved = SavedRun(tmp_path / "run")
    detector, chip = saved.detector(None), saved.chip({"chip": 0, "seed": None, "fold": None})
    windows_v = 3e-5 * torch.randn(100, 4, 128) * torch.randn(100, 4, 1).mul(0.5).exp()
    with torch.no_grad():
        (expected,) = detector.on_chips("hardware", replace(detector.hardware, frontend=None), [chip], None)(windows_v)
    assert np.isclose(in_numpy.level_cnn(tmp_path / "out", windows_v.numpy()), expected, 1e-4, 1e-4).mean() > 0.9
    assert expected.std(dim=0).min() > 0.01


def ours_and_numpys(hwtrain, tmp_path, run_in_numpy, settings, signal_v=None):
    """The outputs of the design, which has the hardware's resolution and none of its random faults."""
    for seed in range(2):
        write_edf(tmp_path / f"data/{seed}.edf", eeg_uv(seed, 2, 40, 128, SEIZURES), 128, ["C3", "C4"])
        write_events(tmp_path / f"data/{seed}_events.tsv", SEIZURES)
    hwtrain("train", *QUICK, *settings, "out=run")
    hwtrain("export", "run=run", "format=csv", "out=out")
    detector, manifest = SavedRun(tmp_path / "run").detector(None), in_numpy.manifest_of(tmp_path / "out")
    assert manifest["units"].keys() == {path.name for path in (tmp_path / "out").glob("*.csv")}
    task, hardware = detector.task, detector.hardware
    if signal_v is None:  # events that grow, so that many windows are near a threshold
        calm, loud = (eeg_uv(7, len(task.channels), 24, task.sample_rate_hz, spans) for spans in ([], [(0, 24)]))
        signal_v = 1e-6 * (calm + (loud - calm) * np.sin(np.linspace(0, 5, calm.shape[1])).clip(0) ** 2 + 500)
    windows_v = (
        torch.tensor(signal_v, dtype=torch.float32).unfold(-1, task.window_samples, task.window_samples).transpose(0, 1)
    )
    kept = {
        key: getattr(hardware, key)
        for key in ("adc_bits", "weight_bits", "level_bits", "crossbar")
        if hasattr(hardware, key)
    }
    design = replace(hardware.without_faults(), **kept, **({"trim": False} if "crossbar" in kept else {}))
    chip = SavedRun(tmp_path / "run").chip({"chip": 0, "seed": None, "fold": None})
    with torch.no_grad():
        ours = detector.on_chips(list(detector.stages)[-1], design, [chip], None)(
            windows_v, torch.arange(len(windows_v))
        )
    assert len(ours[0].argmax(dim=-1).unique()) > 1
    return ours[0].numpy(), run_in_numpy(tmp_path / "out", windows_v.numpy())


@pytest.mark.parametrize(
    ("run_in_numpy", "settings"),
    [
        (in_numpy.charge_trap, ["model=ctm_reservoir", "data.window_s=0.5", "model.devices=6"]),
        (
            in_numpy.charge_trap,
            ["model=ctm_reservoir", "data.window_s=0.5", "model.devices=6", "hardware.crossbar=true"],
        ),
        (in_numpy.rram_sensor, ["model=rram_sensor", "model.strategy=3", "model.crossings=2"]),
        (
            in_numpy.spiking_classifier,
            ["model=hfo_snn", "model.neurons=16", "data.window_samples=64", "trainer.max_epochs=4"],
        ),
        (in_numpy.bayes, ["model=bayes", "data.window_s=0.5", "model.features=[energy,line_length,mobility]"]),
        (in_numpy.charge_trap, ["model=ctm_reservoir", "data.window_s=0.5", "model.devices=6", POOLED]),
        (
            in_numpy.charge_trap,
            ["model=ctm_reservoir", "data.window_s=0.5", "model.devices=4", "model.readout=threshold"],
        ),
        (in_numpy.rram_sensor, ["model=rram_sensor", "model.strategy=3", POOLED]),
        (in_numpy.spiking_classifier, ["model=hfo_snn", "data.window_samples=64", POOLED]),
    ],
    ids=[
        *("charge-trap", "charge-trap on a crossbar", "RRAM sensor", "spiking", "Bayes"),
        *("charge-trap pooled", "charge-trap thresholds", "RRAM sensor pooled", "spiking pooled"),
    ],
)
def test_plain_numpy_gets_each_systems_decisions(hwtrain, tmp_path, run_in_numpy, settings):
    ours, theirs = ours_and_numpys(hwtrain, tmp_path, run_in_numpy, [*TWO_CHANNELS, *settings])
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).all()
    # A spike, or a rounding at the edge of a code, moves the odd output.
    assert np.isclose(theirs, ours, 0, 0.01 * ours.std()).mean() > 0.9


def test_plain_numpy_finds_the_same_hfos(hwtrain, tmp_path):
    hfos = ["model=hfo_snn", "data=folder", "data.task=hfo", f"data.root={write_hfos(tmp_path / 'hfos')}"]
    short = ["model.neurons=16", "trainer.max_epochs=2", "data.balanced_batches=10"]
    ours, theirs = ours_and_numpys(hwtrain, tmp_path, in_numpy.hfo_detector, [*hfos, *short], 1e-6 * hfos_uv(9)[:1])
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).mean() > 0.995
    assert np.isclose(theirs, ours, 0, 0.01 * ours.std()).mean() > 0.9
    assert len(in_numpy.sheet(tmp_path / "out", "probes")) == len(
        in_numpy.sheet(tmp_path / "out", "probe_baselines")["band_0_v"]
    )


def test_plain_numpy_resets_and_compares_as_the_online_pair_does(hwtrain, tmp_path):
    online = ["model=ctm_reservoir", "model.front_end=published", "model.readout=threshold", "model.online=true"]
    ours, theirs = ours_and_numpys(
        hwtrain, tmp_path, in_numpy.charge_trap, [*TWO_CHANNELS, *online, "data.window_s=0.5"]
    )
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).all()


@pytest.mark.parametrize(
    ("readout", "data"),
    [("tree", THREE_CLASSES), ("knn3", THREE_CLASSES), ("svm", THREE_CLASSES), ("svm", THREE_CLASSES[1:])],
)
def test_plain_numpy_runs_every_read_out(hwtrain, tmp_path, readout, data):
    settings = ["model=ctm_reservoir", f"model.readout={readout}", "data.window_s=0.5", "data.duration_s=4", *data]
    corpus = Study(compose("train", ["logger=csv", *settings])).corpus
    signal_v = corpus.windows.stretch(0, len(corpus.windows)).numpy()
    ours, theirs = ours_and_numpys(hwtrain, tmp_path, in_numpy.charge_trap, settings, signal_v)
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).mean() > 0.98
    probes, expected = in_numpy.sheet(tmp_path / "out", "probes"), in_numpy.sheet(tmp_path / "out", "probe_features")
    features = in_numpy.trap_features(tmp_path / "out", probes["probe_40_v"][None, None])[0, 0]
    assert features == pytest.approx(in_numpy.matrix(expected, "device")[40], abs=0.05)


def test_ngspice_gives_the_currents_of_a_bonn_tile(hwtrain, real_data, ngspice, tmp_path):
    short = ["cv.folds=2", "chips=1", "trainer.max_epochs=1", "trainer.limit_train_batches=4", "logger=csv"]
    hwtrain("train", "experiment=bonn", f"data.root={real_data / 'bonn'}", *short, "out=run")
    hwtrain("export", "run=run", "format=spice", "out=out")
    tile = json.loads((tmp_path / "out/manifest.json").read_text())["tiles"][0]
    done = subprocess.run([ngspice, "-b", tile["netlist"]], cwd=tmp_path / "out", capture_output=True, text=True)
    currents_a = [float(each) for each in re.findall(r"^i\(vs\d+\) = (\S+)", done.stdout, re.MULTILINE)]
    assert (done.returncode, len(currents_a)) == (0, 64)
    assert currents_a == pytest.approx(tile["columns_a"], rel=1e-5, abs=0)


def test_a_format_that_the_model_lacks_is_refused(hwtrain, trained):
    assert "csv, spice" in hwtrain("export", f"run={trained}", "format=nir", "out=out", status=2).err
