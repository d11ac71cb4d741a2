"""An export alone is enough to run the network."""

import json
import re
import subprocess

import numpy as np
import pytest
import torch

from hwtrain.runs.saved import SavedRun


def quantised(x, step, lowest, highest, shift):
    return step * (np.round(np.clip(x / step + shift, lowest, highest)) - shift)


def multiplied(layer, tiles, x):
    """(..., rows) to (..., outputs)."""
    for quantiser in layer["input_quantisers"]:
        x = quantised(x, **quantiser)
    rows_v = x * layer["volts_per_input"]
    if layer["bias_row_v"] is not None:
        rows_v = np.concatenate([np.full_like(x[..., :1], layer["bias_row_v"]), rows_v], axis=-1)
    pairs_a = np.zeros((*x.shape[:-1], layer["matrix_pairs"]))
    for block in layer["blocks"]:
        own_v = rows_v[..., block["first_matrix_row"] :][..., : len(block["rows"])]
        for sign, columns in ((1, block["positive_columns"]), (-1, block["negative_columns"])):
            currents_a = own_v @ tiles[block["tile"]][np.ix_(block["rows"], columns)]
            currents_a = quantised(currents_a, **layer["adc_a"]) if layer["adc_a"] else currents_a
            pairs_a[..., block["first_matrix_pair"] :][..., : len(columns)] += sign * currents_a
    outputs_a = pairs_a.reshape(*x.shape[:-1], -1, len(layer["slice_weights"])) @ layer["slice_weights"]
    return outputs_a * layer["outputs_per_a"] + (layer["digital_bias"] or 0)


def run_in_numpy(folder, windows_v):
    manifest = json.loads((folder / "manifest.json").read_text())
    tiles = [np.loadtxt(folder / each["effective"], delimiter=",") for each in manifest["tiles"]]
    x = windows_v - manifest["inputs"]["remove_mean"] * windows_v.mean(axis=1, keepdims=True)
    x, (*convolutions, hidden, output) = x / manifest["inputs"]["scale_v"], manifest["layers"]
    slid = (np.lib.stride_tricks.sliding_window_view(x, each["kernel_size"][0], axis=1) for each in convolutions)
    joined = np.hstack([multiplied(each, tiles, own) for each, own in zip(convolutions, slid, strict=True)]).clip(0)
    pooled = (joined[:, 0:-1:2] + joined[:, 1::2]) / 2
    return multiplied(output, tiles, multiplied(hidden, tiles, pooled.transpose(0, 2, 1).reshape(len(x), -1)))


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
        expected = detector.on_chips("hardware", detector.hardware, [chip], None)(windows_v)[0].numpy()
    # A rounding at the edge of a code moves the odd output.
    assert np.isclose(run_in_numpy(tmp_path / "out", windows_v[:, 0].numpy()), expected, 1e-4, 1e-4).mean() > 0.97
    assert expected.std(axis=0).min() > 0.01
    targets_s = np.loadtxt(tmp_path / "out/tile-0.csv", delimiter=",")
    assert (targets_s.min(), targets_s.max()) == pytest.approx((1e-5, 1e-4))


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
