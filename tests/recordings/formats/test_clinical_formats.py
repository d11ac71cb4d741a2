"""FIF, Nihon Kohden, Persyst, BrainVision as text, and WFDB."""

import shutil

import mne
import numpy as np
import pytest
import signal_files as files
import wfdb
from numpy.testing import assert_allclose
from signal_files import COUNTS, written

from hwtrain.errors import UserError
from hwtrain.recordings.formats.opening import open_source, recordings_among
from hwtrain.recordings.source import Hints, NoSignalError
from hwtrain.utils.files import files_below


def test_fif_channels_joins_and_pauses(tmp_path, opened):
    raw = files.fif_raw()
    others = mne.create_info(["heart", "loose"], 1000, ["ecg", "eeg"])
    raw.add_channels([mne.io.RawArray(COUNTS * 1e-6, others, first_samp=2000, verbose="error")], force_update_info=True)
    raw.info["bads"] = ["loose"]
    marks = [(1, 0, "EDGE boundary", ()), (2, 1, "BAD_ACQ_SKIP", ()), (4, 0.5, "ripple", ("CZ",))]
    onsets_s, durations_s, labels, channels = zip(*marks, strict=True)
    raw.set_annotations(mne.Annotations(onsets_s, durations_s, labels, ch_names=channels))
    raw.save(path := tmp_path / "a.fif.gz", verbose="error")
    source, signal = opened(path)
    assert [channel.unfit for channel in source.channels] == ["", "", "of type ecg", "marked bad"]
    assert source.parts == [(0, 1), (1, 1), (3, 3.144)]
    assert source.annotations == [(4, 0.5, "ripple@@CZ")]
    assert_allclose(signal[:2], np.delete(COUNTS, np.s_[2000:3000], axis=1) / 2, atol=1e-3)


@pytest.mark.parametrize(("name", "naming"), [("a.fif", "neuromag"), ("a_eeg.fif", "bids")])
def test_a_split_fif_is_one_recording_and_a_numbered_one_is_not(tmp_path, name, naming):
    raw = mne.io.RawArray(np.ones((2, 150_000)), mne.create_info(2, 1000, "eeg"), verbose="error")
    raw.save(tmp_path / name, split_size=1_600_000, split_naming=naming, verbose="error")
    parts = sorted(tmp_path.iterdir(), key=lambda path: (len(path.name), path.name))
    files.fif_raw().save(numbered := tmp_path / "a-9.fif", verbose="error")
    assert recordings_among([*parts, numbered]) == {parts[0]: parts[1:], numbered: []}
    source = open_source(parts[0], Hints())
    assert (source.duration_s, source.files, source.annotations) == (150, parts, None)
    parts[1].unlink()
    with pytest.raises(UserError, match=parts[0].name):
        open_source(parts[0], Hints())


def test_a_fif_of_epochs_or_an_average_is_no_signal(tmp_path):
    epochs = mne.make_fixed_length_epochs(files.fif_raw(), verbose="error")
    for name, content in ("a-epo.fif", epochs), ("a-ave.fif", epochs.average()):
        content.save(tmp_path / name, verbose="error")
        with pytest.raises(NoSignalError, match="no continuous recording"):
            open_source(tmp_path / name, Hints())


def test_nihon_kohden_pauses_in_lower_case_files(tmp_path, opened):
    blocks = [(0, 2000, "102030"), (2000, 6000, "102130")]
    source, signal = opened(files.write_nihon_kohden(tmp_path, blocks, suffixes=(".eeg", ".21e", ".log")))
    assert source.parts == [(0, 2), (60, 4)]
    assert source.annotations == [(1, 61, "seizure"), (63, 0, "Ger\xe4usch")]
    assert_allclose(signal, COUNTS[:, :6000] * (3200 / 32768), atol=1e-3)


def test_nihon_kohden_gains_go_by_input_and_what_is_missing_is_noted(tmp_path, opened):
    source, signal = opened(path := files.write_nihon_kohden(tmp_path, [(0, 4500, "102030")], codes=(4, 42)))
    assert source.channels == [("C3", 1000, ""), ("C3", 1000, "a DC input")]
    assert_allclose(signal, COUNTS[:, :4500] * [[3200 / 32768], [12_002_900 / 32768]], rtol=1e-4, atol=30)
    assert source.notes == ["has marks outside its samples, of which 1 had to be left out"]
    path.with_suffix(".21E").unlink()
    path.with_suffix(".LOG").unlink()
    source, _ = opened(path)
    assert ([channel.name for channel in source.channels], source.annotations) == (["C3", "DC01"], None)
    assert "no .21e file" in source.notes[0]
    written(path, files.packed(8000, (0, "16s", b"EEG-1200A V01.00"), (0x3EE, "I", 7000)))
    with pytest.raises(UserError, match="Export it as EDF"):
        opened(path)


def test_persyst_pauses_across_midnight(tmp_path, opened):
    more = "5.0,0,0,0,awake, eating\n[SampleTimes]\n0=86397\n2000=86399.01\n4000=1\n4500=11.5\n"
    source, signal = opened(files.write_persyst(tmp_path, more, "<i4"))
    assert_allclose(source.parts, [(0, 4.5), (14.5, 1.644)])
    assert source.annotations[1:] == [(15, 0, "awake, eating")]
    assert_allclose(signal, COUNTS / 2, atol=1e-3)
    with pytest.raises(NoSignalError, match="no Persyst layout"):
        opened(written(tmp_path / "cap.lay", "-42.0 43.0 -41.0 28.0\n"))


def write_brainvision_text(folder, text, orientation="MULTIPLEXED", **layout):
    written(folder / "a.dat", text)
    return written(
        folder / "a.vhdr",
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.dat\nDataFormat=ASCII\n",
        f"DataOrientation={orientation}\nNumberOfChannels=2\nSamplingInterval=15625\nDataPoints=3\n[ASCII Infos]\n",
        *(f"{key}={value}\n" for key, value in layout.items()),
        "[Channel Infos]\nCh1=EEG 3,,1,\N{MICRO SIGN}V\nCh2=C4,,0.001,mV\n",
    )


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("1.5 -4\n2 5\n3 6e0\n\n", {}),
        ("1.5,-4\r\n2,5\r\n3,6", {}),
        ("C3\tC4\n0\t1,5\t-4\n1\t2\t5\n2\t3\t6\n", {"SkipLines": 1, "SkipColumns": 1, "DecimalSymbol": ","}),
        ("1.5 2 3\n-4 5 6\n", {"orientation": "VECTORIZED"}),
        ("EEG 3 1,5 2 3\nC4 -4 5 6\n", {"orientation": "VECTORIZED", "SkipColumns": 1, "DecimalSymbol": ","}),
    ],
)
def test_brainvision_as_text(tmp_path, opened, text, layout):
    source, signal = opened(write_brainvision_text(tmp_path, text, **layout))
    assert (source.sample_rate_hz, source.notes) == (64, [])
    assert_allclose(signal, [[1.5, 2, 3], [-4, 5, 6]], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        ("0 1 4\n1 2 5\n", {}, "line 1: it has 3 values, not 2.*SkipColumns"),
        ("0 1 4\n1 2\n", {"SkipColumns": 1}, "line 2: it has 1 values"),
        ("C3 C4\n1 4\n", {}, "line 1: .*'C3'.*SkipLines"),
        ("1 2 3\n4 5\n", {"orientation": "VECTORIZED"}, "line 2: it has 2 values, not 3"),
        ("1 2 3\n", {"orientation": "VECTORIZED"}, "1 lines for 2 channels"),
        ("1 2 3 4\n2 4 5 6\n", {"orientation": "VECTORIZED"}, "4 values on a line.*SkipColumns"),
        ("", {}, "holds no samples"),
    ],
)
def test_brainvision_text_that_does_not_fit_its_header(tmp_path, opened, text, layout, message):
    with pytest.raises(UserError, match=message):
        opened(write_brainvision_text(tmp_path, text, **layout))


@pytest.mark.parametrize(("gain", "notes"), [("2/\N{MICRO SIGN}V", 0), ("2000", 0), ("2e6(0)/V", 0), ("0", 1)])
def test_wfdb_units(tmp_path, opened, gain, notes):
    source, signal = opened(files.write_wfdb(tmp_path, gain=gain))
    assert_allclose(signal, COUNTS * (5 if notes else 0.5), atol=1e-2)
    assert (len(source.notes), source.annotations) == (notes, None)


def test_wfdb_as_its_library_writes_it(tmp_path):
    wfdb.wrsamp(
        "a", 100, ["mV", "mmHg"], ["C3", "BP"], e_d_signal=[COUNTS[0, :600], COUNTS[1, :200]], samps_per_frame=[3, 1],
        fmt=["212", "212"], adc_gain=[2000, 1], baseline=[10, 0], write_dir=str(tmp_path),
    )  # fmt: skip
    wfdb.wrann("a", "atr", np.array([500, 1500]), ["N", '"'], aux_note=["", "spike"], fs=1000, write_dir=str(tmp_path))
    written(tmp_path / "a.notes", files.wfdb_annotations((0, 22, b"## made by a lab"), (0, 22, b"asleep")))
    source = open_source(tmp_path / "a.hea", Hints())
    assert source.channels == [("C3", 300, ""), ("BP", 100, "in mmHg")]
    assert_allclose(1e6 * source.read(0, [0], 100, 599)[0], (COUNTS[0, 100:599] - 10) / 2)
    assert source.annotations == [(0, 0, "asleep"), (0.5, 0, "Normal beat"), (1.5, 0, "spike")]


def test_wfdb_segments(tmp_path, opened):
    written(tmp_path / "lay.hea", "lay 2 1000 0\n", *(f"~ 0 2/uV 16 0 0 0 0 {name}\n" for name in files.NAMES))
    files.write_wfdb(tmp_path, "one", counts=COUNTS[:, :1000])
    files.write_wfdb(tmp_path, "two", "2000/mV", COUNTS[1:, 1000:3000], ["CZ"])
    path = written(tmp_path / "a.hea", "a/4 2 1000 8000\nlay 0\none 1000\n~ 5000\ntwo 2000\n")
    assert list(recordings_among(list(files_below(tmp_path)))) == [path]
    source, signal = opened(path)
    assert source.parts == [(0, 1), (6, 2)]
    assert_allclose(signal[1], COUNTS[1, :3000] / 2, atol=1e-3)
    assert np.isnan(signal[0]).tolist() == [False] * 1000 + [True] * 2000


def test_wfdb_reads_a_real_list_of_seizures(tmp_path, real_data):
    shutil.copyfile(real_data / "chbmit/annotations/chb01/chb01_15.edf.seizures", tmp_path / "a.seizures")
    written(tmp_path / "a.dat", bytes(2 * 3600))
    path = written(tmp_path / "a.hea", "a 1 1 3600\na.dat 16 1/uV\n")
    assert open_source(path, Hints()).annotations == [(1732, 40, "seizure")]


@pytest.mark.parametrize(
    ("comment", "later", "events"),
    [
        (b"gqrs -r a -m 0.5", b"spike", [(1, 0, "spike")]),
        (b"Seizures marked by AB", b"seizure start", [(1, 0, "seizure start")]),
        (b"#seizures", b"spike", [(1, 0, "spike")]),
        (b"seizure onset", b"spike", [(0, 0, "seizure onset"), (1, 0, "spike")]),
        (b"lights on", b"lights off", [(0, 1, "lights")]),
        (b"stage W", b"stage W", [(0, 0, "stage W"), (1, 0, "stage W")]),
    ],
)
def test_a_wfdb_comment_at_sample_zero_is_an_event_only_if_it_names_one(tmp_path, comment, later, events):
    definitions = [b"## time resolution: 500", b"## annotation type definitions", b"42 z sz", b"## end of definitions"]
    marks = [(0, 22, text) for text in [*definitions, comment]]
    written(tmp_path / "a.atr", files.wfdb_annotations(*marks, (500, 22, later)))
    source = open_source(files.write_wfdb(tmp_path), Hints())
    assert source.annotations == events
    assert (comment.decode() in "".join(source.notes)) == (events[0][0] > 0)
