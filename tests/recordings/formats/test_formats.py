"""What holds for every format that an amplifier or a library writes."""

import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import psutil
import pytest
import signal_files as files
from numpy.testing import assert_allclose, assert_array_equal
from signal_files import COUNTS, MICROVOLTS, NAMES, START, written

from hwtrain.errors import UserError
from hwtrain.recordings.formats.opening import open_source, recordings_among
from hwtrain.recordings.source import Hints, NoSignalError
from hwtrain.utils.files import files_below

every_format = pytest.mark.parametrize("write", MICROVOLTS, ids=lambda write: write.__name__[6:])
ONLY_SAMPLES = (".dat", ".data", ".fdt")  # in such a file, any bytes are valid samples
SEIZURE = (1, 1.5, "seizure")
MARKS = {
    files.write_eeglab: [SEIZURE, (4, 0, "7")],
    files.write_nihon_kohden: [(1, 3, "seizure"), (5, 0, "Ger\xe4usch")],
    files.write_nicolet: None,
    files.write_spike2: [SEIZURE, (4, 0, "Keyboard s")],
    files.write_abf: [(1, 1.5, "sz")],
    files.write_intan: None,
    files.write_open_ephys: [SEIZURE, (2.6, 0.1, "TTL 2")],
    files.write_open_ephys_legacy: [SEIZURE, (2.6, 0.1, "TTL 2")],
}


@every_format
def test_volts_rate_start_and_marks(tmp_path, write, capfd):
    source = pickle.loads(pickle.dumps(open_source(write(tmp_path), Hints())))
    samples = 6000 if write is files.write_nihon_kohden else 6144
    usable = [channel[:2] for channel in source.channels if not channel.unfit]
    assert usable == [(name, 1000) for name in (["CH1", "CH2"] if write is files.write_open_ephys_legacy else NAMES)]
    assert source.parts == [(0, samples / 1000)]
    for channels, first, last in ([0, 1], 0, samples - 1), ([1, 0], 500, 1030), ([1], 1024, 2048), ([0], 77, 78):
        expected = MICROVOLTS[write] * COUNTS[channels, first:last]
        assert_allclose(1e6 * source.read(0, channels, first, last), expected, atol=1e-3)
    assert source.start == (None if write is files.write_eeglab else START)
    assert source.annotations == MARKS.get(write, [SEIZURE])
    assert [note for note in source.notes if "UTC" not in note] == []
    assert all(file.is_file() for file in source.files)
    assert capfd.readouterr() == ("", "")


@every_format
def test_a_recording_owns_all_its_files_and_no_others(tmp_path, write):
    path = write(tmp_path)
    own = [file for file in files_below(tmp_path) if file != path]
    table, stranger = written(path.with_name("events.csv"), "onset\n"), written(path.with_name("other.dat"), "?")
    found = recordings_among(list(files_below(tmp_path)))
    assert {key: sorted(value) for key, value in found.items()} == {path: sorted(own), table: []}
    assert {*open_source(path, Hints()).files} <= {path, *own}
    with pytest.raises(UserError, match="not of a kind"):
        open_source(stranger, Hints())


@every_format
def test_a_cut_or_replaced_file_gives_the_right_values_and_says_what_is_lost(tmp_path, write, capfd):
    path, random = write(tmp_path), np.random.default_rng(0)
    whole, samples = read_all(path)
    for file in list(files_below(tmp_path)):
        content = file.read_bytes()
        damaged = [b"", content[:101], content[: len(content) // 2 + 1]]
        if file.suffix not in ONLY_SAMPLES:
            damaged.append(random.bytes(len(content)))
        for damage in damaged:
            file.write_bytes(damage)
            if message := problem_with(path):
                assert str(tmp_path) in message
                assert "\n" not in message
                continue
            source, read = read_all(path)
            assert source.channels == whole.channels[: len(source.channels)]
            assert_array_equal(read, samples[: len(read), : read.shape[1]])
            assert source.start in (whole.start, None)
            if read.shape != samples.shape or source.annotations != whole.annotations:
                assert set(source.notes) - set(whole.notes), f"{len(damage)} bytes of {file.name} were read in silence"
        file.write_bytes(content)
    assert capfd.readouterr() == ("", "")


@every_format
def test_overwritten_bytes_cause_no_traceback(tmp_path, write, capfd):
    """These formats have no checksum, so a changed sample or gain cannot be told from a true one."""
    path, random = write(tmp_path), np.random.default_rng(0)
    for file in list(files_below(tmp_path)):
        whole = file.read_bytes()
        damaged = [random.bytes(len(whole))]
        for _ in range(int(os.environ.get("HWTRAIN_TEST_DAMAGES", 3))):
            at = int(random.integers(min(len(whole), 2 ** random.integers(5, 16))))
            word = random.choice([b"\xff\xff\xff\x7f", b"9999", b"\0\0\0\0", random.bytes(4)]).ljust(4, b"\0")
            damaged.append(whole[:at] + word + whole[at + 4 :])
        for content in damaged:
            file.write_bytes(content)
            if message := problem_with(path):
                assert str(tmp_path) in message
                assert "\n" not in message
        file.write_bytes(whole)
    assert capfd.readouterr() == ("", "")


def read_all(path):
    source = open_source(path, Hints())
    channels = [index for index, channel in enumerate(source.channels) if not channel.unfit]
    return source, source.read(0, channels, 0, round(source.parts[0].duration_s * source.sample_rate_hz))


def problem_with(path):
    """The error from reading a recording, or from opening what damage has made into another recording beside it."""
    try:
        source = open_source(path, Hints())
        for other in recordings_among(list(files_below(path.parent))).keys() - {path}:
            open_source(other, Hints())
        samples = round(source.parts[0].duration_s * source.channels[0].sample_rate_hz)
        with np.errstate(all="ignore"):
            assert source.read(0, [0], 0, min(samples, 10_000)).shape == (1, min(samples, 10_000))
    except UserError as error:
        return str(error)
    return ""


@every_format
def test_samples_that_are_cut_short_are_noticed_on_opening(tmp_path, write):
    path = write(tmp_path)
    largest = max(open_source(path, Hints()).files, key=lambda file: (file.stat().st_size, file != path))
    largest.write_bytes(largest.read_bytes()[: largest.stat().st_size * 2 // 3 + 1])
    if not problem_with(path):
        assert "cut short" in " ".join(open_source(path, Hints()).notes)


@pytest.mark.skipif(not hasattr(psutil.Process, "num_fds"), reason="it counts file descriptors")
@every_format
def test_many_sources_hold_few_files_open(tmp_path, write):
    path = write(tmp_path)
    open_source(path, Hints()).read(0, [0, 1], 0, 10)
    before = psutil.Process().num_fds()
    sources = [open_source(path, Hints()) for _ in range(6)]
    for source in sources:
        source.read(0, [0, 1], 0, 10)
    assert psutil.Process().num_fds() <= before + 2


@pytest.mark.parametrize(("library", "write"), [("neo", files.write_abf), ("wfdb", files.write_wfdb)])
def test_a_missing_library_gives_the_command_and_is_no_reason_to_skip(tmp_path, monkeypatch, library, write):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(UserError, match=rf'{library}.*pip install "\.\[formats\]"') as caught:
        open_source(write(tmp_path), Hints())
    assert not isinstance(caught.value, NoSignalError)


def test_the_libraries_are_imported_late():
    code = "import sys, hwtrain.recordings.formats.opening; sys.exit(bool({'mne', 'neo', 'wfdb'} & {*sys.modules}))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_shared_suffixes_are_told_apart(tmp_path):
    header = written(tmp_path / "b.vhdr", "[Common Infos]\nDataFile=C:\\old\\samples.txt\nMarkerFile=b.vmrk\n")
    other = written(tmp_path / "c.VHDR", "DataFile=samples.txt\n")
    layout = written(tmp_path / "d.lay", "[FileInfo]\nFile=d.edf\nFileType=EDF\n")
    for name in ("samples.txt", "b.vmrk", "c.eeg", "d.edf", "lone.eeg", "lone.data", "lone.dat", "sheet.xlsx"):
        written(tmp_path / name, "?")
    assert recordings_among(list(files_below(tmp_path))) == {
        header: [tmp_path / "samples.txt", tmp_path / "b.vmrk"],
        other: [tmp_path / "c.eeg"],
        tmp_path / "d.edf": [],
        layout: [],
        tmp_path / "sheet.xlsx": [],
    }
    for name, reason in ("lone.eeg", ".vhdr"), ("lone.data", ".head"), ("d.lay", "Give d.edf"):
        with pytest.raises(NoSignalError, match=reason):
            open_source(tmp_path / name, Hints())


def test_any_file_of_a_recording_opens_it(tmp_path):
    path = files.write_persyst(tmp_path)
    assert open_source(path.with_suffix(".dat"), Hints()).path == path
    shutil.copy(path, tmp_path / "b.smrx")
    with pytest.raises(UserError, match="Export it as EDF"):
        open_source(tmp_path / "b.smrx", Hints())
