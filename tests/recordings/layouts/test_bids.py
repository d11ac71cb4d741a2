"""BIDS's split files, and the tables and sidecars that a recording inherits."""

import json

import mne
import numpy as np
import pytest
from corpora import write_edf, write_events
from sheets import write_rows

from hwtrain.errors import UserError
from hwtrain.recordings.layouts.folder import Layout, open_with_channel_table, read_folder
from hwtrain.recordings.source import Hints


def record(root, name):
    return write_edf(root / name[:6] / "eeg" / f"{name}_eeg.edf", np.zeros((2, 240)), 4, ["EEG C3-REF", "C4"])


def events(root, **layout):
    return [recording.events for recording in read_folder(root, Hints(), Layout(**layout)).recordings]


def test_the_nearest_table_with_no_other_entities_is_inherited(tmp_path):
    names = ("sub-01_task-a_run-1", "sub-01_task-a_run-2", "sub-02_task-a", "sub-02_task-b", "sub-03_task-a")
    paths = [record(tmp_path, name) for name in names]
    write_events(tmp_path / "task-a_events.tsv", [(1, 2)])
    write_events(tmp_path / "sub-01/sub-01_task-a_events.tsv", [(3, 4)])
    write_events(tmp_path / "sub-01/eeg/sub-01_task-a_run-2_events.tsv", [(5, 6)])
    write_events(tmp_path / "sub-03/eeg/sub-03_events.tsv", [(7, 8)])
    assert [each and each[0].onset_s for each in events(tmp_path)] == [3, 5, 1, None, 7]
    assert events(paths[2]) == [[(1, 1, "sz")]]
    assert events(tmp_path / "sub-02") == [[(1, 1, "sz")], None]
    assert events(tmp_path, skip=[tmp_path / "task-a_events.tsv"])[2] is None
    (tmp_path / "sub-01/eeg/sub-01_task-a_run-2_events.tsv").rename(tmp_path / "sub-01/eeg/sub-01_run-22_events.tsv")
    with pytest.raises(UserError, match="run-22"):
        events(tmp_path)


def test_a_sheet_at_the_top_of_the_tree_stays_a_sheet(tmp_path):
    for name in ("sub-01_task-a", "sub-02_task-a"):
        record(tmp_path, name)
    write_rows(tmp_path / "events.tsv", [["file", "onset", "duration"], ["sub-02_task-a", 1, 2]], "\t")
    assert events(tmp_path) == [[], [(1, 2, "event")]]


def test_channels_and_sidecars_are_inherited(tmp_path):
    paths = [record(tmp_path, name) for name in ("sub-01_task-a", "sub-02_task-a")]
    write_rows(tmp_path / "task-a_channels.tsv", [["name", "status"], ["C3", "bad"], ["C4", "good"]], "\t")
    write_rows(tmp_path / "sub-02/sub-02_channels.tsv", [["name", "type"], ["C3", "EEG"], ["C4", "EOG"]], "\t")
    write_rows(tmp_path / "task-a_events.tsv", [["onset", "duration", "value"], [2000, 500, 7], [9000, 500, 8]], "\t")
    units = dict.fromkeys(("onset", "duration"), {"Units": "ms"})  # noqa: RUF024
    (tmp_path / "events.json").write_text(json.dumps(units))
    (tmp_path / "task-a_events.json").write_text(json.dumps({"value": {"Levels": {"7": "Focal seizure", "8": "Tone"}}}))
    found = read_folder(tmp_path, Hints())
    assert [each.events for each in found.recordings] == [[(2, 0.5, "Focal seizure"), (9, 0.5, "8")]] * 2
    assert not [name for name in found.left_out if name.endswith(".tsv")]
    for sources in ([each.source for each in found.recordings], [open_with_channel_table(p, Hints()) for p in paths]):
        assert [[channel.unfit for channel in each.channels] for each in sources] == [
            ["marked bad", ""],
            ["", "of type EOG"],
        ]


def test_the_tables_of_a_split_fif_file(tmp_path):
    (folder := tmp_path / "sub-01/eeg").mkdir(parents=True)
    raw = mne.io.RawArray(np.zeros((2, 200_000)), mne.create_info(["C3", "C4"], 1000, "eeg"), verbose="error")
    first, _ = raw.save(folder / "sub-01_eeg.fif", split_size="2MB", split_naming="bids", verbose="error")
    write_events(folder / "sub-01_events.tsv", [(180, 190)])
    write_rows(folder / "sub-01_channels.tsv", [["name", "status"], ["C3", "good"], ["C4", "bad"]], "\t")
    for root in (tmp_path, first):
        (found,) = read_folder(root, Hints()).recordings
        assert (found.events, found.source.channels[1].unfit) == ([(180, 10, "sz")], "marked bad")


def test_the_events_of_split_files_count_from_the_first_part(tmp_path):
    paths = [record(tmp_path, f"sub-01_split-0{k}") for k in (1, 2)]
    write_events(tmp_path / "sub-01/eeg/sub-01_events.tsv", [(55, 65), (100, 110)])
    assert events(tmp_path) == [[(55, 5, "sz")], [(0, 5, "sz"), (40, 10, "sz")]]
    with pytest.raises(UserError, match="first part"):
        events(tmp_path, skip=paths[:1])
