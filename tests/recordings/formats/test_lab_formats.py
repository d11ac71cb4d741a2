"""The formats that neo reads."""

import numpy as np
import pytest
import signal_files as files
from numpy.testing import assert_allclose
from signal_files import COUNTS, HALF, MICROVOLTS, written

from hwtrain.errors import UserError
from hwtrain.recordings.formats.opening import open_source, recordings_among
from hwtrain.recordings.source import Hints
from hwtrain.utils.files import files_below


def microvolts(source):
    lengths = [round(1000 * part.duration_s) for part in source.parts]
    return 1e6 * np.hstack([source.read(k, [0, 1], 0, length) for k, length in enumerate(lengths)])


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (files.write_spike2, {"pause_ticks": 1_000_000}),
        (files.write_neuralynx, {"pause_us": 10_000_000}),
        (files.write_blackrock, {"blocks": [(0, HALF, 0), (HALF, 2 * HALF, 30 * (HALF + 10_000))]}),
        (files.write_intan, {"pause": 10_000}),
        (files.write_intan, {"pause": 10_000, "whole": False}),
        (files.write_open_ephys, {"pause": 10_000}),
        (files.write_open_ephys_legacy, {"pause": 10_000}),
    ],
)
def test_a_pause_is_a_gap(tmp_path, write, options):
    source = open_source(write(tmp_path, **options), Hints())
    assert source.parts == [(0, 3.072), (13.072, 3.072)]
    assert_allclose(microvolts(source)[:, :-1], MICROVOLTS[write] * COUNTS[:, :-1], atol=1e-3)
    assert write is files.write_intan or source.annotations[0] == (1, 1.5, "seizure")
    assert write is not files.write_spike2 or source.annotations[1] == (14, 0, "Keyboard s")


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (files.write_abf, {"version": 2}),
        (files.write_blackrock, {"version": (3, 0)}),
        (files.write_intan, {"suffix": ".rhs"}),
        (files.write_intan, {"whole": False}),
        (files.write_open_ephys, {"numbers": "timestamps.npy"}),
        (files.write_neuralynx, {"lengths": [512, 300, *[512] * 10, 212]}),
        (files.write_neuralynx, {"step_us": 1002}),
    ],
)
def test_variants_of_a_format_read_alike(tmp_path, write, options):
    (tmp_path / "usual").mkdir()
    usual, source = open_source(write(tmp_path / "usual"), Hints()), open_source(write(tmp_path, **options), Hints())
    assert (source.parts, source.start) == (usual.parts, usual.start)
    assert [channel for channel in source.channels if not channel.unfit] == usual.channels[:2]
    assert_allclose(
        [mark[:2] for mark in source.annotations or ()], [mark[:2] for mark in usual.annotations or ()], atol=1e-3
    )
    assert_allclose(microvolts(source), microvolts(usual), atol=1e-9)
    assert_allclose(source.read(0, [1], 900, 1400), usual.read(0, [1], 900, 1400), atol=1e-15)


def test_spike2_has_a_rate_and_a_unit_for_each_channel(tmp_path):
    source = open_source(files.write_spike2(tmp_path), Hints())
    assert source.channels[2] == ("Temp", 10, "in degC")
    assert np.isfinite(microvolts(source)).all()  # though one channel ends a sample sooner


def test_a_short_abf_header_has_no_telegraphed_gain(tmp_path):
    counts = COUNTS.copy()
    counts[:, (4512 - 2048) // 4] = 1
    source = open_source(files.write_abf(tmp_path, header_bytes=2048, counts=counts), Hints())
    assert_allclose(microvolts(source), counts / 2, atol=1e-3)


def test_an_abf_header_that_claims_endless_entries(tmp_path):
    content = (path := files.write_abf(tmp_path, version=2)).read_bytes()
    written(path, content[:92], files.packed(16, (0, "IIq", 2, 0, 2**40)), content[108:])
    with pytest.raises(UserError, match="claims more than it holds"):
        open_source(path, Hints())


def test_two_neuralynx_sessions_in_one_folder(tmp_path):
    paths = [files.write_neuralynx(tmp_path), files.write_neuralynx(tmp_path, "_0001", began_us=6_000_000_000)]
    written(tmp_path / "CSC3.ncs", paths[0].read_bytes()[: 1 << 14])
    assert sorted(recordings_among(list(files_below(tmp_path)))) == paths
    for path in paths:
        source = open_source(path, Hints())
        assert (len(source.channels), source.annotations) == (2, [(1, 1.5, "seizure")])
        assert "CSC3.ncs" in source.notes[0]


def test_the_blackrock_file_with_most_channels_is_the_main_file(tmp_path):
    paths = [
        files.write_blackrock(tmp_path, ".ns2", names=["ainp1"]),
        *(files.write_blackrock(tmp_path, suffix) for suffix in (".ns3", ".ns5")),
    ]
    assert list(recordings_among(list(files_below(tmp_path)))) == [paths[1]]
    assert "a.ns2, a.ns5" in open_source(paths[1], Hints()).notes[0]
    assert open_source(paths[0], Hints()).channels == [("ainp1", 1000, "an analog input")]


@pytest.mark.parametrize(("restart", "marks"), [(100, [(1.1, 1.5, "seizure")]), (HALF, None)])
def test_marks_on_a_clock_that_starts_again_are_never_guessed(tmp_path, restart, marks):
    source = open_source(files.write_blackrock(tmp_path, blocks=[(0, restart, 0), (restart, 2 * HALF, 0)]), Hints())
    assert (source.duration_s, source.annotations) == (pytest.approx(6.144), marks)
    assert "starts again" in source.notes[0]
    assert ("2 had to be left out" in source.notes[-1]) == (marks is None)


def test_open_ephys_parts_keep_their_own_marks(tmp_path):
    files.write_open_ephys_legacy(tmp_path, suffix="_2")
    source = open_source(path := files.write_open_ephys_legacy(tmp_path), Hints())
    assert [mark.onset_s for mark in source.annotations if mark.label == "seizure"] == [1, 7.144]
    path.with_name("100_CH2.continuous").rename(path.with_name("100_2.continuous"))
    with pytest.raises(UserError, match="Rename"):
        open_source(path, Hints())


def write_open_ephys_stream(folder, suffix=""):
    """As version 0.6 does: the files are named after their stream, and the events' header has no rate."""
    files.write_open_ephys_legacy(folder, suffix=suffix)
    for file in folder.glob("100_CH*"):
        file.rename(file.with_name(file.name.replace("100_", "100_Rhythm-Data_")))
    edges = (old := folder / f"all_channels{suffix}.events").read_bytes()[1024:]
    old.unlink()
    header = "header.format = 'Open Ephys Data Format';\nheader.version = 0.6;\nheader.header_bytes = 1024;\n"
    written(folder / f"100_Rhythm-Data{suffix}.events", header.ljust(1024), edges)
    written(folder / f"messages{suffix}.events", "50000, Start Time for Rhythm Data @ 1000 Hz\n51000, tone\n")
    return folder / f"100_Rhythm-Data_CH1{suffix}.continuous"


def test_open_ephys_pulses_in_files_that_state_no_rate(tmp_path):
    write_open_ephys_stream(tmp_path, "_2")
    source = open_source(path := write_open_ephys_stream(tmp_path), Hints())
    marks = [(1, 0, "tone"), (2.6, 0.1, "TTL 2"), (7.144, 0, "tone"), (8.744, 0.1, "TTL 2")]
    assert source.annotations == marks
    content = (tmp_path / "100_Rhythm-Data.events").read_bytes()
    written(tmp_path / "100_Rhythm-Data.events", content, bytes(5))
    written(tmp_path / "099_Camera.events", content)
    source = open_source(path, Hints())
    assert source.annotations == marks
    assert all(text in " ".join(source.notes) for text in ("099_Camera.events", "Data.events is empty or cut short"))


@pytest.mark.parametrize("name", ["CSC1 - Copy.ncs", "CSC1 (1).ncs", "CSC2 copy.ncs", "Copy of CSC2.ncs"])
def test_copied_neuralynx_files_change_nothing(tmp_path, name):
    usual = open_source(path := files.write_neuralynx(tmp_path), Hints())
    content = (tmp_path / ("CSC1.ncs" if "CSC1" in name else "CSC2.ncs")).read_bytes()
    written(tmp_path / name, content)
    written(tmp_path / "z.ncs", content[:-1044])
    written(tmp_path / "Events - Copy.nev", (tmp_path / "Events.nev").read_bytes())
    assert list(recordings_among(list(files_below(tmp_path)))) == [path]
    for source in open_source(path, Hints()), open_source(tmp_path / name, Hints()):
        assert (source.channels, source.parts, source.annotations) == (usual.channels, usual.parts, usual.annotations)
        assert source.notes == [f"has copies of channels, which were not read: {name}, z.ncs"]


def test_abf_sweeps_without_times_are_parts(tmp_path):
    content = bytearray((path := files.write_abf(tmp_path)).read_bytes())
    content[8], content[16] = 5, 3  # episodic, with three sweeps
    source = open_source(written(path, bytes(content)), Hints())
    assert_allclose(source.parts, [(0, 2.048), (2.048, 2.048), (4.096, 2.048)])
    assert_allclose(microvolts(source), COUNTS / 2, atol=1e-3)
    assert source.annotations == [(1, 1.5, "sz")]
