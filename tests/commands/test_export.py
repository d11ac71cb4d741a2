"""An export alone is enough to run the network."""

import json
import re
import subprocess
from dataclasses import replace

import in_numpy
import numpy as np
import pytest
import torch
from command_fixtures import MODELS
from corpora import eeg_uv, hfos_uv, write_edf, write_events

from hwtrain.config.compose import compose
from hwtrain.runs.saved import SavedRun
from hwtrain.runs.study import Study

QUICK = ["chips=1", "cv.folds=2", "logger=csv", "trainer.max_epochs=1"]
TWO_CHANNELS = ["data=folder", "data.root=data", "data.balanced_batches=4"]
SEIZURES = [(5, 12), (20, 26), (33, 38)]
POOLED = "model.by_channel=false"
THREE_CLASSES = [
    "data.classes=[background,spikes,seizure]",
    "data.subjects=3",
    "model.front_end=fixed",
    "model.devices=4",
]


@pytest.mark.parametrize(
    "settings",
    [
        [],
        pytest.param(
            ["hardware.stuck_fraction=0.05", "hardware.repair=remap", "hardware.slices=2"], marks=pytest.mark.slow
        ),
    ],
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


@pytest.mark.slow
@pytest.mark.parametrize("model", ["parallel_cnn", "pooled_cnn"])
def test_plain_numpy_runs_the_network_for_long_windows(hwtrain, trained_on_sides, tmp_path, model):
    run = trained_on_sides(model)
    hwtrain("export", f"run={run}", "out=out")
    saved = SavedRun(run)
    detector, chip = saved.detector(None), saved.chip({"chip": 0, "seed": None, "fold": None})
    windows_v = 3e-5 * torch.randn(100, 4, 128) * torch.randn(100, 4, 1).mul(0.5).exp()
    with torch.no_grad():
        (expected,) = detector.on_chips("hardware", replace(detector.hardware, frontend=None), [chip], None)(windows_v)
    assert np.isclose(in_numpy.level_cnn(tmp_path / "out", windows_v.numpy()), expected, 1e-4, 1e-4).mean() > 0.9
    assert expected.std(dim=0).min() > 0.01


def train(hwtrain, tmp_path, *settings):
    for seed in range(2):
        write_edf(tmp_path / f"data/{seed}.edf", eeg_uv(seed, 2, 40, 128, SEIZURES), 128, ["C3", "C4"])
        write_events(tmp_path / f"data/{seed}_events.tsv", SEIZURES)
    hwtrain("train", *QUICK, *settings, "out=run")
    return tmp_path / "run"


def synthetic_signal_v(settings):
    windows = Study(compose("train", ["logger=csv", *settings])).corpus.windows
    return windows.joined(0, len(windows)).numpy()


def ours_and_numpys(hwtrain, tmp_path, run_in_numpy, run, signal_v=None):
    """The outputs of the design, which has the hardware's resolution and none of its random faults."""
    hwtrain("export", f"run={run}", "format=csv", "out=out")
    detector, manifest = SavedRun(run).detector(None), in_numpy.manifest_of(tmp_path / "out")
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
    chip = SavedRun(run).chip({"chip": 0, "seed": None, "fold": None})
    with torch.no_grad():
        ours = detector.on_chips(list(detector.stages)[-1], design, [chip], None)(
            windows_v, torch.arange(len(windows_v))
        )
    assert len(ours[0].argmax(dim=-1).unique()) > 1
    return ours[0].numpy(), run_in_numpy(tmp_path / "out", windows_v.numpy())


@pytest.mark.parametrize(
    ("model", "run_in_numpy"),
    [
        ("ctm_reservoir", in_numpy.charge_trap),
        ("rram_sensor", in_numpy.rram_sensor),
        ("hfo_snn", in_numpy.spiking_classifier),
        ("bayes", in_numpy.bayes),
    ],
)
def test_plain_numpy_gets_each_systems_decisions_on_one_channel(hwtrain, trained_model, tmp_path, model, run_in_numpy):
    run, signal_v = trained_model(model), synthetic_signal_v(MODELS[model])
    ours, theirs = ours_and_numpys(hwtrain, tmp_path, run_in_numpy, run, signal_v)
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).mean() > 0.98
    assert np.isclose(theirs, ours, 0, 0.01 * ours.std()).mean() > 0.9


@pytest.mark.slow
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
    ours, theirs = ours_and_numpys(hwtrain, tmp_path, run_in_numpy, train(hwtrain, tmp_path, *TWO_CHANNELS, *settings))
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).all()
    # A spike, or a rounding at the edge of a code, moves the odd output.
    assert np.isclose(theirs, ours, 0, 0.01 * ours.std()).mean() > 0.9


@pytest.mark.slow
def test_plain_numpy_finds_the_same_hfos(hwtrain, trained_on_hfos, tmp_path):
    ours, theirs = ours_and_numpys(hwtrain, tmp_path, in_numpy.hfo_detector, trained_on_hfos, 1e-6 * hfos_uv(9)[:1])
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).mean() > 0.995
    assert np.isclose(theirs, ours, 0, 0.01 * ours.std()).mean() > 0.9
    assert len(in_numpy.sheet(tmp_path / "out", "probes")) == len(
        in_numpy.sheet(tmp_path / "out", "probe_baselines")["band_0_v"]
    )


@pytest.mark.slow
def test_plain_numpy_resets_and_compares_as_the_online_pair_does(hwtrain, tmp_path):
    online = ["model=ctm_reservoir", "model.front_end=published", "model.readout=threshold", "model.online=true"]
    run = train(hwtrain, tmp_path, *TWO_CHANNELS, *online, "data.window_s=0.5")
    ours, theirs = ours_and_numpys(hwtrain, tmp_path, in_numpy.charge_trap, run)
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("readout", "data"),
    [("tree", THREE_CLASSES), ("knn3", THREE_CLASSES), ("svm", THREE_CLASSES), ("svm", THREE_CLASSES[1:])],
)
def test_plain_numpy_runs_every_read_out(hwtrain, tmp_path, readout, data):
    settings = ["model=ctm_reservoir", f"model.readout={readout}", "data.window_s=0.5", "data.duration_s=4", *data]
    run = train(hwtrain, tmp_path, *settings)
    ours, theirs = ours_and_numpys(hwtrain, tmp_path, in_numpy.charge_trap, run, synthetic_signal_v(settings))
    assert (ours.argmax(axis=1) == theirs.argmax(axis=1)).mean() > 0.98
    probes, expected = in_numpy.sheet(tmp_path / "out", "probes"), in_numpy.sheet(tmp_path / "out", "probe_features")
    features = in_numpy.trap_features(tmp_path / "out", probes["probe_40_v"][None, None])[0, 0]
    assert features == pytest.approx(in_numpy.matrix(expected, "device")[40], abs=0.05)


@pytest.mark.slow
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
