"""Exports of signals: their rate, their unit, and the columns that are no channels."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from corpora import eeg_uv
from numpy.testing import assert_allclose
from sheets import write_rows

from hwtrain.errors import UserError
from hwtrain.recordings.channels import usable
from hwtrain.recordings.formats.preamble import rate_in
from hwtrain.recordings.tables.choices import Columns

SIGNAL = eeg_uv(0, 1, 2, 250)[0].astype(float).round(2)
COUNT = np.arange(500)
TIMES = COUNT / 250
STAMPS = [datetime(2021, 3, 1, 23, 59, 59) + timedelta(seconds=time) for time in TIMES]


@pytest.mark.parametrize(
    ("above", "columns"),
    [
        ([], {"Time (minutes)": TIMES / 60, "C3": SIGNAL}),
        ([], {"Time (\N{MICRO SIGN}s)": 4000 * COUNT, "C3": SIGNAL}),
        ([], {"Time in s": TIMES, "C3 in mV": SIGNAL / 1000}),
        ([], {"": COUNT, "time": TIMES, "C3": SIGNAL}),
        ([], {"C3": SIGNAL, "elapsedMs": 4 * COUNT, "n": COUNT}),
        ([], {"Zeitpunkt": TIMES, "C3": SIGNAL}),
        ([], {"time": ["s", *TIMES], "C3": ["", *SIGNAL]}),
        ([], {"Timestamp": [f"{stamp:%Y-%m-%d %H:%M:%S.%f}" for stamp in STAMPS], "C3": SIGNAL}),
        ([], {"Clock": [f"{stamp:%H:%M:%S.%f}" for stamp in STAMPS], "C3": SIGNAL}),
        ([], {"Timestamp": 1_614_592_800_000 + 4 * COUNT, "C3": SIGNAL}),
        ([], {"time": TIMES, "C3": SIGNAL, "Marker": [""] * 450 + ["start"] + [""] * 49}),
        ([["ChannelTitle=", "C3"], ["UnitName=", "mV"]], {"Range=": TIMES, "2.000 V": SIGNAL / 1000}),
        ([["# fs = 2.500000e+02"]], {"C3": SIGNAL}),
        ([["Units: mV"], ["Sampling interval", "4 ms"]], {"C3": SIGNAL / 1000}),
        ([["%Sample Rate = 250 Hz"]], {"Sample Index": COUNT % 256, "C3": SIGNAL, "Accel Channel 0": SIGNAL / 99}),
        ([["Rate: 250"]], {"time (s)": TIMES, "C3": SIGNAL, "x (g)": SIGNAL / 99, "is_seizure": COUNT // 400}),
    ],
    ids=range(16),
)
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_only_the_brain_signal_is_used_at_its_rate(tmp_path, opened, above, columns, suffix):
    source, signal = opened(
        write_rows(tmp_path / f"a{suffix}", [*above, list(columns), *zip(*columns.values(), strict=True)])
    )
    assert (list(usable(source)), source.sample_rate_hz, source.duration_s) == (["C3"], 250, 2)
    assert_allclose(signal[usable(source)["C3"]], SIGNAL, rtol=1e-5)


@pytest.mark.parametrize(
    "line",
    ["fs=2e3", "Sampling rate: 2,000 Hz", "SamplingRate (kHz);2", "sample_rate_hz,2000,,", "dt = 0.5 ms", "Fs: 2 000"],
)
def test_a_stated_rate(line):
    assert rate_in(line) == 2000


def test_a_rate_that_the_times_contradict(tmp_path, opened):
    path = write_rows(tmp_path / "a.csv", [["fs = 500"], ["time (s)", "C3"], *zip(TIMES, SIGNAL, strict=True)])
    with pytest.raises(UserError, match=r"500 Hz, but its times give 250 Hz.*data\.columns\.time=none"):
        opened(path)
    assert opened(path, columns=Columns(time=("none",)))[0].sample_rate_hz == 500


def test_two_stated_rates_and_a_row_for_each_channel(tmp_path, opened):
    path = write_rows(tmp_path / "a.csv", [["Sampling rate: 1000 Hz; downsampled to 250 Hz"], ["C3"], *zip(SIGNAL)])
    with pytest.raises(UserError, match="states the rates 1000 Hz, 250 Hz"):
        opened(path)
    assert opened(path, sample_rate_hz=250)[0].duration_s == 2
    rows = zip(TIMES.repeat(2), ["C3", "C4"] * 500, SIGNAL.repeat(2), strict=True)
    with pytest.raises(UserError, match="a row for each channel"):
        opened(write_rows(tmp_path / "b.csv", [["time", "channel", "value"], *rows]))


def test_what_is_not_read_is_named(tmp_path, opened):
    rows = zip(TIMES, SIGNAL, ["fine"] * 500, strict=True)
    source, _ = opened(write_rows(tmp_path / "a.csv", [["Gain 1000"], ["time", "C3 (counts)", "remark"], *rows]))
    assert all(text in " ".join(source.notes) for text in ("'Gain 1000'", "counts", "remark"))


@pytest.mark.parametrize("answers", [(0, 1), ("False", "True")])
def test_a_column_of_yes_and_no_marks_events(tmp_path, opened, answers):
    flags = [answers[125 <= index < 250 or index >= 450] for index in range(500)]
    source, _ = opened(
        write_rows(tmp_path / "a.csv", [["t", "C3", "seizure"], *zip(TIMES, SIGNAL, flags, strict=True)])
    )
    assert source.annotations == [(0.5, 0.5, "event"), (1.8, 0.2, "event")]
    assert list(usable(source)) == ["C3"]


@pytest.mark.parametrize("samples", [500, 498])
def test_one_channel_with_several_samples_in_a_line(tmp_path, opened, samples):
    path = write_rows(tmp_path / "a.txt", np.split(SIGNAL[:samples], range(5, samples, 5)), " ")
    with pytest.raises(UserError, match=r"one channel.*data\.columns\.wrapped=true"):
        opened(path)
    assert_allclose(opened(path, sample_rate_hz=250, columns=Columns(wrapped=True))[1], [SIGNAL[:samples]], rtol=1e-6)


@pytest.mark.parametrize(
    ("names", "chosen", "onsets_s"),
    [
        (("focal_seizure", "generalized_seizure"), (), [0.4, 1.2]),
        (("a", "b"), ("a", "b"), [0.4, 1.2]),
        (("focal_seizure", "generalized_seizure"), ("focal_seizure",), [0.4]),
        (("seizure", "label"), (), []),
    ],
)
def test_several_columns_of_seizures_all_mark_events(tmp_path, opened, names, chosen, onsets_s):
    rows = zip(TIMES, SIGNAL, 1 * (COUNT // 100 == 1), 1 * (COUNT // 100 == 3), strict=True)
    source, _ = opened(write_rows(tmp_path / "a.csv", [["t", "C3", *names], *rows]), columns=Columns(label=chosen))
    assert [event.onset_s for event in source.annotations or ()] == onsets_s
