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
