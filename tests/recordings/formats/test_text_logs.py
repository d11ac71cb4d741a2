"""OpenBCI's logs, LabChart's exports, and text whose last line is cut."""

from datetime import UTC, datetime

import numpy as np
import pytest
from corpora import eeg_uv
from numpy.testing import assert_allclose
from signal_files import written

from hwtrain.errors import UserError
from hwtrain.recordings.channels import derive, usable
from hwtrain.recordings.tables.choices import Columns

SIGNAL = eeg_uv(0, 16, 2, 250).astype(float).round(2)
COUNT = np.arange(500)
EXACT = np.random.default_rng(0).normal(0, 30, (2, 500))


def text_of(*columns, separator=", "):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def fixed(values, form=".2f"):
    return [format(value, form) for value in values]


def write_openbci(folder, gui, channels, rate_hz, pause_s=0, stated_hz=None):
    """The computer stamps the samples in bursts of 60. The Daisy's index counts in twos."""
    stamps_s = 1_588_755_600 + (COUNT // 60 * 60 + 60) / rate_hz + COUNT % 60 * 2e-5 + pause_s * (COUNT >= 300)
    clock = [f"{datetime.fromtimestamp(stamp, UTC):%H:%M:%S.%f}"[:-3] for stamp in stamps_s]
    columns = [COUNT * (2 if channels == 16 else 1) % 256, *SIGNAL[:channels], *(SIGNAL[:3] / 100).round(3)]
    lines = [f"%Number of channels = {channels}", f"%Sample Rate = {stated_hz or rate_hz:.1f} Hz"]
    if gui == 5:
        names = [f"EXG Channel {k}" for k in range(channels)] + [f"Accel Channel {k}" for k in range(3)]
        rest = ["Not Used", "Analog Channel 0", "Timestamp", "Marker Channel", "Timestamp (Formatted)"]
        lines += ["%Board = OpenBCI_GUI$BoardCytonSerial", ", ".join(["Sample Index", *names, *rest])]
        columns += [[192.0] * 500, [0.0] * 500, stamps_s, [0.0] * 500, [f"2020-05-06 {time}" for time in clock]]
    else:
        lines = [*lines[gui == 2 :], "%First Column = SampleIndex", "%Last Column = Timestamp "]
        columns += [clock, (1000 * stamps_s).astype(int)][: gui - 2]
    return written(folder / "a.txt", "\n".join(["%OpenBCI Raw EEG Data", *lines, text_of(*columns)]))


@pytest.mark.parametrize("gui", [2, 3, 4, 5])
@pytest.mark.parametrize(("channels", "rate_hz"), [(4, 200), (8, 250), (16, 125)])
def test_only_the_eeg_of_an_openbci_log_is_used(tmp_path, opened, gui, channels, rate_hz):
    source, signal = opened(write_openbci(tmp_path, gui, channels, rate_hz), unit="mV")
    assert source.parts == [(0, 500 / rate_hz)]
    assert_allclose(signal[list(usable(source).values())], SIGNAL[:channels], rtol=1e-6)


@pytest.mark.parametrize("gui", [3, 4, 5])
def test_openbci_pauses_and_a_wrong_rate(tmp_path, opened, gui):
    source, _ = opened(write_openbci(tmp_path, gui, 8, 250, pause_s=20))
    assert_allclose(source.parts, [(0, 1.2), (21.2, 0.8)], atol=0.25)
    with pytest.raises(UserError, match="states a rate of 250 Hz, but its times give"):
        opened(path := write_openbci(tmp_path, gui, 16, 125, stated_hz=250))
    assert len(usable(opened(path, columns=Columns(time=("none",)))[0])) == 16


def test_the_eeg_of_an_openbci_log_can_be_named_alone(tmp_path, opened):
    names = ["Fp1", "Fp2", "O1", "O2"]
    assert list(usable(opened(write_openbci(tmp_path, 4, 4, 200), channel_names=names)[0])) == names


def test_brainflow_columns_without_headings(tmp_path, opened):
    columns = [COUNT % 256, *SIGNAL[:8], *SIGNAL[:13] / 100, 1_588_755_600 + COUNT / 250, 0 * COUNT]
    source, signal = opened(written(tmp_path / "a.csv", text_of(*columns, separator="\t")), sample_rate_hz=250)
    assert_allclose(signal[list(usable(source).values())], SIGNAL[:8], rtol=1e-6)


def labchart_block(first, last, *, unit="mV", at_s=None, comments=(), leading=("time",), interval="0.004 s"):
    """The first channel is in its range's unit, the second is converted to µV, and the third is a pressure."""
    header = [
        f"Interval=\t{interval}",
        *([] if at_s is None else [f"ExcelDateTime=\t{44259.5 + at_s / 86400:.16e}\t04/03/2021 12:00:00"]),
        "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tEEG #1 left\tEEG2\tBP",
        f"Range=\t2.000 {unit}\t10.000 V\t10.000 V\nUnitName=\t*\t\N{MICRO SIGN}V\tkPa",
        "TopValue=\t2\t500\t20\nBottomValue=\t-2\t-500\t0\n",
    ]
    before = {"date": ["04/03/2021"] * (last - first), "time": fixed(COUNT[: last - first] / 250, "g")}
    scaled = SIGNAL[:3, first:last] * [[{"mV": 1e-3, "V": 1e-6}[unit]], [1], [1]]
    rows = text_of(*(before[name] for name in leading), *scaled, separator="\t").splitlines()
    return "\n".join(header) + "".join(f"{row}{dict(comments).get(k, '')}\n" for k, row in enumerate(rows))


@pytest.mark.parametrize("leading", [("time",), ("date", "time"), ()])
def test_labchart_comments_and_units(tmp_path, opened, leading):
    comments = {0: "\t#* baseline ", 250: "\t#1 seizure start \t#* 5 mg, i.p. ", 450: "\t#* seizure end "}
    source, signal = opened(written(tmp_path / "a.txt", labchart_block(0, 500, comments=comments, leading=leading)))
    assert (usable(source), source.parts) == ({"EEG #1 left": 0, "EEG2": 1}, [(0, 2)])
    assert source.annotations == [(0, 0, "baseline"), (1, 0.8, "seizure"), (1, 0, "5 mg, i.p.")]
    assert_allclose(signal[:2], SIGNAL[:2], rtol=1e-6)


@pytest.mark.parametrize(("dates_s", "onsets_s"), [((0, 60, 100), (0, 60, 100)), ((None,) * 3, (0, 0.12, 1.6))])
@pytest.mark.parametrize("leading", [("time",), ()])
def test_labchart_blocks_are_parts_with_their_own_ranges(tmp_path, opened, dates_s, onsets_s, leading):
    blocks = [
        labchart_block(0, 30, at_s=dates_s[0], leading=leading),
        labchart_block(30, 400, at_s=dates_s[1], leading=leading, unit="V", comments={50: "\t#* spike"}),
        labchart_block(400, 500, at_s=dates_s[2], leading=leading),
    ]
    source, signal = opened(written(tmp_path / "a.txt", *blocks, labchart_block(0, 0)))
    assert_allclose(source.parts, np.transpose([onsets_s, (0.12, 1.48, 0.4)]))
    assert source.annotations == [(pytest.approx(onsets_s[1] + 0.2), 0, "spike")]
    assert_allclose(signal[:2], SIGNAL[:2], rtol=1e-6)


def test_a_labchart_time_that_restarts_without_a_header(tmp_path, opened):
    second = labchart_block(250, 500).partition("-500\t0\n")[2]
    assert opened(written(tmp_path / "a.txt", labchart_block(0, 250), second))[0].parts == [(0, 1), (1, 1)]


@pytest.mark.parametrize(("old", "new"), [("0.004 s", "0.002 s"), ("EEG2", "EMG"), ("\N{MICRO SIGN}V", "pA")])
def test_labchart_blocks_that_differ_are_refused(tmp_path, opened, old, new):
    with pytest.raises(UserError, match=r"in block 2.*separate files"):
        opened(written(tmp_path / "a.txt", labchart_block(0, 250), labchart_block(250, 500).replace(old, new)))


def test_without_labcharts_header_only_its_own_sign_is_a_comment(tmp_path, opened):
    rows = text_of(COUNT / 250, SIGNAL[0], separator="\t").replace("\n1.004", "\t#* tone\n1.004")
    assert opened(written(tmp_path / "a.txt", rows))[0].annotations == [(1, 0, "tone")]
    rows = text_of(COUNT / 250, SIGNAL[0], ["#1 rat"] * 500, separator="\t")
    assert opened(written(tmp_path / "b.txt", rows))[0].annotations is None


LOGS = {
    "fixed": text_of(fixed(SIGNAL[0]), fixed(SIGNAL[1] + 100)),
    "exponents": text_of(*(fixed(row, ".4e") for row in SIGNAL[:2]), separator=" "),
    "commas": text_of(*map(fixed, SIGNAL[:2]), separator=";").replace(".", ","),
    "one": text_of(fixed(SIGNAL[0])),
    "clock": text_of(fixed(SIGNAL[0]), [f"09:00:{time:06.3f}" for time in COUNT / 250]),
    "stamps": text_of(fixed(SIGNAL[0]), 1_588_755_600_000 + 4 * COUNT),
    "answers": text_of(fixed(SIGNAL[0]), COUNT % 9 == 0),
}


@pytest.mark.parametrize("kind", LOGS)
def test_a_last_line_that_is_cut_anywhere_is_left_out_and_a_whole_one_stays(tmp_path, opened, kind):
    *above, last = LOGS[kind].splitlines(keepends=True)[-60:]
    _, whole = opened(written(tmp_path / "whole.txt", *above, last), sample_rate_hz=250)
    for length in range(1, len(last)):
        source, signal = opened(written(tmp_path / f"{length}.txt", *above, last[:length]), sample_rate_hz=250)
        is_cut = length < len(last) - 1
        assert (source.cut_short, any("cut short" in note for note in source.notes)) == (is_cut, is_cut), last[:length]
        assert_allclose(signal, whole[:, : 60 - is_cut])


def test_whole_numbers_of_any_length_stay_without_a_line_end(tmp_path, opened):
    for k, (values, last) in enumerate([(SIGNAL[0], "7.5"), (SIGNAL[0].astype(int), "7"), (EXACT[0], "0.0")]):
        source, signal = opened(written(tmp_path / f"{k}.txt", text_of(values), last), sample_rate_hz=250)
        assert (signal.shape, source.notes) == ((1, 501), [])
    for last in ("-1", "-12.3", "1.5e-"):
        assert opened(written(tmp_path / f"{last}.txt", text_of(EXACT[0]), last), sample_rate_hz=250)[0].cut_short


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("last", ["", "1.25, 2"])
@pytest.mark.parametrize("zeros", [1, 4097, 300_000])
def test_zero_bytes_after_a_crash(tmp_path, opened, encoding, last, zeros):
    content = (text_of(*SIGNAL[:2].astype(int)) + last).encode(encoding) + bytes(zeros + (encoding == "utf-16"))
    source, signal = opened(path := written(tmp_path / "a.txt", content), sample_rate_hz=250)
    assert source.cut_short
    assert_allclose(signal, SIGNAL[:2].astype(int), rtol=1e-6)
    with pytest.raises(UserError, match="damaged"):
        opened(written(path, content, "1, 2\n".encode(encoding)), sample_rate_hz=250)


def test_a_cut_in_lines_that_hold_many_samples(tmp_path, opened):
    text = text_of(*map(fixed, SIGNAL.T))
    source, signal = opened(written(tmp_path / "a.txt", text[:-2]), sample_rate_hz=250)
    assert (source.cut_short, np.argwhere(np.isnan(signal)).tolist()) == (True, [[15, 499]])
    assert_allclose(opened(written(tmp_path / "b.txt", text[:-1]), sample_rate_hz=250)[1], SIGNAL, rtol=1e-6)
    with pytest.raises(UserError, match="line 16"):
        opened(written(tmp_path / "c.txt", text[:-100]), sample_rate_hz=250)
    text, wrapped = text_of(*map(fixed, SIGNAL[0].reshape(-1, 5).T), separator=" "), Columns(wrapped=True)
    _, signal = opened(written(tmp_path / "d.txt", text[:-2]), sample_rate_hz=250, columns=wrapped)
    assert_allclose(signal, SIGNAL[:1, :-1], rtol=1e-6)


@pytest.mark.parametrize(("cut", "samples"), [(1, 500), (2, 499), (9, 499)])
def test_brainvision_text_with_a_cut_last_line(tmp_path, opened, cut, samples):
    written(tmp_path / "a.dat", text_of(*map(fixed, SIGNAL[:2]), separator=" ")[:-cut])
    header = "[Common Infos]\nDataFormat=ASCII\nNumberOfChannels=2\nSamplingInterval=4000\n[Channel Infos]\n"
    source, signal = opened(written(tmp_path / "a.vhdr", f"Brain Vision\n{header}Ch1=C3,,1\nCh2=C4,,1\n"))
    assert (source.cut_short, len(source.notes)) == (cut > 1, cut > 1)
    assert_allclose(signal, SIGNAL[:2, :samples], rtol=1e-6)


def test_a_headset_export_with_sparse_columns(tmp_path, opened):
    sparse = [0.5 if k % 16 == 0 else "" for k in COUNT]
    columns = {
        "Timestamp": fixed(1_588_755_600 + COUNT / 128, ".6f"),
        **{"EEG.Counter": COUNT % 128, "EEG.AF3": SIGNAL[0], "EEG.RawCq": COUNT % 7, "MarkerIndex": [""] * 500},
        **{"CQ.AF3": [4] * 500, "MOT.AccX": sparse, "POW.AF3.Theta": sparse},
    }
    title = "title:a, headset type:EPOCX, sampling rate:eeg_128;mot_32;pow_8, samples:500\n"
    source, _ = opened(written(tmp_path / "a.csv", title, ",".join(columns), "\n", text_of(*columns.values())))
    assert (list(usable(source)), source.sample_rate_hz) == (["EEG.AF3"], 128)
    assert derive(source, ["AF3"]) == derive(source, ["EEG.AF3"])


@pytest.mark.parametrize(("jump_s", "onset_s"), [(30, 31.2), (-1.2, 1.2)])
def test_a_jump_in_irregular_times_begins_a_part(tmp_path, opened, jump_s, onset_s):
    times_s = COUNT / 250 + 0.01 * (COUNT % 20 == 7) + 900 * (COUNT == 99) + jump_s * (COUNT >= 300)
    source, _ = opened(written(tmp_path / "a.csv", "fs = 250\ntime (s),C3\n", text_of(times_s, SIGNAL[0])))
    assert_allclose(source.parts, [(0, 1.2), (onset_s, 0.8)])
