import shutil
import tracemalloc

import edfio
import mne
import numpy as np
import pytest
from corpora import START, eeg_uv, write_edf
from numpy.testing import assert_allclose

from hwtrain.errors import UserError
from hwtrain.recordings.channels import listed, usable
from hwtrain.recordings.formats.edf import MarksOnlyError
from hwtrain.recordings.formats.opening import open_source
from hwtrain.recordings.source import Hints

SIGNAL = eeg_uv(0, 3, 4, 32).round(1)
LABELS = ["C3", "C4", "Cz"]


def test_every_real_file_equals_a_second_reader(real_data):
    paths = [*real_data.glob("edf-format/*/*.[be]df"), *real_data.glob("chbmit/edf/*.edf")]
    assert len(paths) == 11
    pyedflib = pytest.importorskip("pyedflib")
    for path in paths:
        source = open_source(path, Hints())
        with pyedflib.EdfReader(str(path)) as peer:
            labels = [label for label in peer.getSignalLabels() if label != "EDF Annotations"]
            assert [channel.name for channel in source.channels] == labels
            assert source.duration_s == peer.getFileDuration()
            for index, channel in enumerate(source.channels):
                expected = peer.readSignal(index)
                assert channel.sample_rate_hz == peer.getSampleFrequency(index)
                assert_allclose(1e6 * source.read(0, [index], 0, len(expected))[0], expected, atol=1e-6)
                assert_allclose(1e6 * source.read(0, [index], 77, 301)[0], expected[77:301], atol=1e-6)
            if peer.filetype in (pyedflib.FILETYPE_EDFPLUS, pyedflib.FILETYPE_BDFPLUS):
                onsets_s, _, texts = peer.readAnnotations()
                assert [each.label for each in source.annotations] == list(texts)
                assert_allclose([each.onset_s for each in source.annotations], onsets_s, atol=1e-6)


@pytest.mark.parametrize(("unit", "per_uv"), [("V", 1e-6), ("mV", 1e-3), ("uV", 1), ("µV", 1), ("UV", 1), ("", 1)])
def test_units(tmp_path, opened, unit, per_uv):
    path = write_edf(tmp_path / "a.EDF", SIGNAL * per_uv, 32, LABELS, unit=unit, top=round(500 * per_uv, 4))
    assert_allclose(opened(path)[1], SIGNAL, atol=0.01)


@pytest.mark.parametrize(
    ("records", "change", "seconds", "note"),
    [
        (4, 0, 4, None),
        (-1, 0, 4, "does not count them"),
        (0, 0, 4, "does not count them"),
        (2, 0, 4, "header claims 2"),
        (4, 100, 4, "100 surplus bytes"),
        (4, -10, 3, "3 of the 4"),
        (99_999_999, 0, 4, "cut short"),
    ],
)
def test_the_files_size_counts_before_its_header(tmp_path, opened, records, change, seconds, note):
    path = write_edf(tmp_path / "a.edf", SIGNAL, 32, LABELS, records=records)
    path.write_bytes((path.read_bytes() + bytes(256))[: path.stat().st_size + change])
    source, signal = opened(path)
    assert_allclose(signal, SIGNAL[:, : 32 * seconds], atol=1e-3)
    assert source.notes == [] if note is None else note in source.notes[0]


@pytest.mark.parametrize(
    ("offset", "text", "message"),
    [
        (252, b"9999", "claims 9999 signals"),
        (904, b"99999999", "one record needs"),
        (244, b"soon    ", "record duration"),
    ],
)
def test_a_header_that_claims_too_much_allocates_nothing(tmp_path, offset, text, message):
    content = (path := write_edf(tmp_path / "a.edf", SIGNAL, 32, LABELS)).read_bytes()
    path.write_bytes(content[:offset] + text + content[offset + len(text) :])
    tracemalloc.start()
    with pytest.raises(UserError, match=message):
        open_source(path, Hints())
    assert tracemalloc.get_traced_memory()[1] < 1e6
    tracemalloc.stop()


def test_only_records_with_a_time_stamp_outweigh_the_count_of_an_edf_plus(tmp_path, opened):
    path = write_edf(tmp_path / "a.edf", SIGNAL, 32, LABELS, stamps=range(4), records=2)
    assert opened(path)[0].duration_s == 4
    path.write_bytes(write_edf(path, SIGNAL, 32, LABELS, stamps=range(4)).read_bytes() + bytes(2048))
    source, _ = opened(path)
    assert (source.duration_s, source.notes) == (4, ["has 2,048 surplus bytes, which were not read"])


def test_decimal_commas_and_a_bad_date(tmp_path, opened):
    path = write_edf(tmp_path / "a.edf", SIGNAL, 32, LABELS)
    path.write_bytes(path.read_bytes().replace(b"3276.7", b"3276,7").replace(b"01.01.20", b"00.00.yy"))
    source, signal = opened(path)
    assert_allclose(signal, SIGNAL, atol=1e-3)
    assert source.start is None


def test_gaps_keep_events_in_their_place(tmp_path, opened):
    marks = [(60.75, 0, b"Seizure onset"), (61.75, 0, b"seizure END"), (1.25, 0.5, "Ger\xe4usch".encode("latin-1"))]
    path = write_edf(tmp_path / "a.edf", SIGNAL, 32, LABELS, stamps=[0.25, 1.25, 60.25, 61.25], marks=marks)
    source, signal = opened(path)
    assert source.parts == [(0, 2), (60, 2)]
    assert source.annotations == [(1, 0.5, "Ger\xe4usch"), (60.5, 1, "seizure")]
    assert (source.start - START).total_seconds() == 0.25
    assert_allclose(signal, SIGNAL, atol=1e-3)
    with pytest.raises(UserError, match="go back"):
        opened(write_edf(path, SIGNAL, 32, LABELS, stamps=[0, 1, 0, 1]))


@pytest.mark.parametrize(
    ("content", "marks", "mended"),
    [
        (b"+0|| +1.25|seizure start| +3.5|seizure end|", [(1.25, 2.25, "seizure")], True),
        (b"+0|| +1^2|sz| +3|eyes|shut|", [(1, 2, "sz"), (3, 0, "eyes"), (3, 0, "shut")], True),
        (b"+0||\0+1.000|a| +2.500|b|", [(1, 0, "a"), (2.5, 0, "b")], True),
        (b"+0||\0+1|a| +2^1|b|", [(1, 0, "a"), (2, 1, "b")], True),
        (b"+0||\0+1|+5|\0+2|-3.5|dose|", [(1, 0, "+5"), (2, 0, "-3.5"), (2, 0, "dose")], False),
        (b"+0||+5|\0+1|dose|+2|mg|", [(0, 0, "+5"), (1, 0, "dose"), (1, 0, "+2"), (1, 0, "mg")], False),
        (b"+0||12|stimulus|", [(0, 0, "12"), (0, 0, "stimulus")], False),
        (b"+0||\0+1^0.5|ripple@@C3|", [(1, 0.5, "ripple@@C3")], False),
    ],
)
def test_lists_that_run_together_are_told_from_texts_that_are_numbers(tmp_path, content, marks, mended):
    path = write_edf(tmp_path / "a.edf", SIGNAL, 32, LABELS, stamps=range(4))
    lists = content.replace(b" +", b"+").replace(b"|", b"\x14")
    lists = lists.replace(b"^", b"\x15")
    path.write_bytes(path.read_bytes().replace(b"+0\x14\x14".ljust(400, b"\0"), lists.ljust(400, b"\0")))
    source = open_source(path, Hints())
    assert source.annotations == marks
    assert ["no zero byte" in note for note in source.notes] == [True] * mended


def test_annotations_alone_come_with_the_error(tmp_path):
    path = tmp_path / "a.edf"
    edfio.Edf([], starttime=START.time(), annotations=[edfio.EdfAnnotation(5, 2.5, "seizure")]).write(path)
    with pytest.raises(MarksOnlyError, match="no signal") as caught:
        open_source(path, Hints())
    assert (caught.value.events, caught.value.start.time()) == ([(5, 2.5, "seizure")], START.time())


def test_repeated_dummy_slow_and_other_channels(tmp_path):
    labels, rates = ["T8-P8", "-", "T8-P8", "ECG", ".", "Temp", "F7-T7", "Pulse"], [32] * 7 + [1]
    units = ["uV"] * 5 + ["degC", "uV", "uV"]
    source = open_source(write_edf(tmp_path / "a.edf", [np.ones(n) for n in rates], rates, labels, unit=units), Hints())
    assert list(listed(source)) == ["T8-P8", "T8-P8 #2", "ECG", "Temp", "F7-T7", "Pulse"]
    assert usable(source) == {"T8-P8": 0, "F7-T7": 6}


def test_mixed_rates_come_out_at_one(tmp_path, opened):
    waves = [100 * np.sin(2 * np.pi * 3 * np.arange(4 * rate) / rate) for rate in (128, 128, 50)]
    _, signal = opened(write_edf(tmp_path / "a.edf", waves, [128, 128, 50], LABELS))
    assert_allclose(signal[2, 32:-32], signal[0, 32:-32], atol=0.5)


@pytest.fixture
def brainvision(real_data, tmp_path):
    """The real excerpt, renamed without mending its header."""
    for suffix in (".vhdr", ".vmrk", ".eeg"):
        shutil.copyfile(next(real_data.glob(f"zurich/excerpt/*/*/*{suffix}")), tmp_path / f"new{suffix}")
    return tmp_path / "new.vhdr"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_brainvision(real_data, brainvision, opened, encoding):
    brainvision.write_text(brainvision.read_text("utf-8"), encoding, newline="\r\n")
    source, signal = opened(brainvision)
    assert_allclose(signal, 0.1 * np.fromfile(brainvision.with_suffix(".eeg"), "<f4").reshape(-1, 50).T, rtol=1e-6)
    peer = mne.io.read_raw_brainvision(next(real_data.glob("zurich/excerpt/*/*/*.vhdr")), verbose="error")
    assert (list(listed(source)), source.sample_rate_hz) == (peer.ch_names, 2000)
    assert_allclose([each.onset_s for each in source.annotations], peer.annotations.onset)


def test_brainvision_pauses_and_faults(brainvision, opened):
    with brainvision.with_suffix(".vmrk").open("a") as markers:
        markers.write("\nMk99=New Segment,,4001,1,0,20131207083020000000\nMk100=Comment,late,6001,1,0\n")
    source, _ = opened(brainvision)
    assert (source.parts, source.annotations[-1].onset_s > 60) == ([(0, 2), (60, 3)], True)
    header = brainvision.read_text("utf-8")
    brainvision.write_text(header.replace("Channels=50", "Channels=5000000000"), "utf-8")
    with pytest.raises(UserError, match="but lists 50"):
        opened(brainvision)
    brainvision.with_suffix(".eeg").unlink()
    with pytest.raises(UserError, match=r"\.eeg beside it"):
        opened(brainvision)
