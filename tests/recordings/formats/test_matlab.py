"""Rates and unused variables in MATLAB files, and EEGLAB's data sets."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat
from signal_files import COUNTS, NAMES, save_matlab_73, write_eeglab, written

from hwtrain.errors import UserError
from hwtrain.recordings.source import NoSignalError


@pytest.mark.parametrize("save", [savemat, save_matlab_73])
@pytest.mark.parametrize(
    ("variables", "hint_hz", "note"),
    [
        ({"Header": {"Sampling": 250.0}}, None, None),
        ({"samp_freq": 250.0}, 250, None),
        ({"samplesPerSecond": 250.0}, None, None),
        ({"fs_kHz": 0.25}, None, None),
        ({"SampleRate": np.array([250.0, 250.0])}, None, None),
        ({"sampling_interval_ms": 4.0}, None, None),
        ({"fs": 250.0, "dt": 0.004}, 500, None),
        ({"dt": 0.004}, None, "variable dt (250 Hz, if in seconds)"),
        ({"Header": {"Sampling": 250.0}}, 500, "variable Header.Sampling"),
        ({"dt": 4.0}, 250, "also states dt"),
        ({"fs": 250.0, "Header": {"Sampling": 500.0}}, None, "also states Header.Sampling (500 Hz)"),
        ({"fs": 250.0, "hdr": {"Fs": 500.0}}, 250, "also states hdr.Fs (500 Hz)"),
        ({"fs": 250.0, "seizure_times": np.array([3.0, 4.0]), "gain": 2.0}, None, "not used: seizure_times"),
        ({"fs": 250.0, "event": [{"type": "a"}, {"type": "b"}]}, None, "not used: event"),
    ],
)
def test_rates_and_notes(tmp_path, opened, save, variables, hint_hz, note):
    save(path := tmp_path / "a.mat", {"x": COUNTS, **variables})
    source, _ = opened(path, sample_rate_hz=hint_hz)
    assert source.sample_rate_hz == 250
    assert [note in text for text in source.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("variables", "message"),
    [({"fs": 250, "srate": 500}, r"different rates: fs \(250 Hz\), srate \(500 Hz\)"), ({"dt": 4}, "no unit: dt")],
)
def test_an_ambiguous_rate_is_asked_for(tmp_path, opened, variables, message):
    savemat(path := tmp_path / "a.mat", {"x": COUNTS, **variables})
    with pytest.raises(UserError, match=rf"{message}.*data\.sample_rate_hz"):
        opened(path)


def test_an_element_of_an_unknown_type_does_not_crash_the_process(tmp_path, opened):
    savemat(path := tmp_path / "a.mat", {"x": COUNTS, "header": {"fs": 250.0}})
    path.write_bytes(path.read_bytes().replace(b"\x09\0\0\0\x08\0\0\0", b"9\0\0\0\x08\0\0\0"))
    with pytest.raises(UserError, match="unknown type"):
        opened(path)


def test_an_array_that_was_not_chosen_is_named(tmp_path, opened):
    savemat(path := tmp_path / "a.mat", {"raw": COUNTS, "filtered": COUNTS, "fs": 250, "labels": NAMES})
    assert opened(path, variable="raw")[0].notes[0].endswith("not used: filtered")


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("fdt", [False, True])
def test_eeglab_in_every_layout(tmp_path, opened, fdt, version, nested):
    source, signal = opened(write_eeglab(tmp_path, fdt=fdt, version=version, nested=nested))
    assert (source.channels, source.notes) == ([(name, 1000, "") for name in NAMES], [])
    assert source.annotations == [(1, 1.5, "seizure"), (4, 0, "7")]
    assert_allclose(signal, COUNTS / 2, atol=1e-3)


@pytest.mark.parametrize("version", [5, 7.3])
def test_eeglab_boundaries_types_and_a_single_event(tmp_path, opened, version):
    places = [{"labels": "C3", "type": "EEG"}, {"labels": "eye", "type": "EOG"}]
    boundary = {"type": "boundary", "latency": 2000.5, "duration": 300.0}
    source, _ = opened(write_eeglab(tmp_path, version=version, chanlocs=places, event=boundary))
    assert [channel.unfit for channel in source.channels] == ["", "of type EOG"]
    assert (source.parts, source.annotations) == ([(0, 2), (2, 4.144)], None)
    source, _ = opened(write_eeglab(tmp_path, version=version, chanlocs=np.zeros((0, 0)), event=np.zeros((0, 0))))
    assert (source.named, source.annotations) == (False, None)


def test_eeglab_with_only_its_samples_and_rate(tmp_path, opened):
    savemat(path := tmp_path / "a.set", {"EEG": {"data": COUNTS, "srate": 250}})
    assert_allclose(opened(path)[1], COUNTS, atol=1e-3)


def test_eeglab_equals_a_second_reader(tmp_path, opened):
    places = np.rec.fromarrays([NAMES], names="labels")
    events = np.rec.fromarrays([["a", "b"], [11.0, 2001.0], [100.0, 0.0]], names="type,latency,duration")
    source, signal = opened(path := write_eeglab(tmp_path, chanlocs=places, event=events))
    peer = mne.io.read_raw_eeglab(path, verbose="error")
    assert_allclose(signal, 1e6 * peer.get_data(), atol=1e-3)
    assert source.annotations == [(mark["onset"], mark["duration"], mark["description"]) for mark in peer.annotations]


def test_eeglab_faults(tmp_path, opened):
    with pytest.raises(NoSignalError, match="epochs"):
        opened(write_eeglab(tmp_path, trials=4.0))
    with pytest.raises(NoSignalError, match="no EEGLAB data set"):
        opened(written(tmp_path / "tracker.set", "trial_date Monday\n"))
    with pytest.raises(UserError, match="does not hold 2 channels of 100 samples"):
        opened(write_eeglab(tmp_path, pnts=100.0))
    (tmp_path / "a.fdt").unlink()
    with pytest.raises(UserError, match=r"beside it as a\.fdt"):
        opened(tmp_path / "a.set")


@pytest.mark.parametrize(("version", "nested"), [(5, False), (5, True), (7.3, True)])
@pytest.mark.parametrize("samples", [20, 32])
def test_eeglab_with_no_more_samples_than_channels(tmp_path, opened, version, nested, samples):
    data, places = COUNTS[0, : 32 * samples].reshape(32, -1) / 2, [{"labels": f"E{k}"} for k in range(32)]
    fields = {"data": data, "nbchan": 32.0, "pnts": float(samples), "chanlocs": places}
    source, signal = opened(write_eeglab(tmp_path, fdt=False, version=version, nested=nested, **fields))
    assert_allclose(signal, data, atol=1e-3)
    assert_allclose(1e6 * source.read(0, [31, 2], 5, 9), data[[31, 2], 5:9])


@pytest.mark.parametrize(("version", "nested"), [(5, False), (5, True), (7.3, False)])
def test_eeglab_with_one_channel(tmp_path, opened, version, nested):
    fields = {"data": COUNTS[:1] / 2, "nbchan": 1.0, "chanlocs": {"labels": "C3"}}
    _, signal = opened(write_eeglab(tmp_path, fdt=False, version=version, nested=nested, **fields))
    assert_allclose(signal, COUNTS[:1] / 2, atol=1e-3)
