"""Files of marks that are cut short."""

import edfio
import pytest
import signal_files as files
from signal_files import written

from hwtrain.errors import UserError
from hwtrain.recordings.formats.edf import MarksOnlyError
from hwtrain.recordings.formats.opening import open_source
from hwtrain.recordings.layouts.folder import read_folder
from hwtrain.recordings.refusals import tolerating
from hwtrain.recordings.source import Hints
from hwtrain.utils.notes import collecting


def write_open_ephys(folder):
    path, old = files.write_open_ephys_legacy(folder), folder / "all_channels.events"
    written(folder / "100_Data.events", "header.version = 0.6;".ljust(1024), old.read_bytes()[1024:])
    old.unlink()
    return path


def write_wfdb(folder):
    written(folder / "a.notes", files.wfdb_annotations((3000, 22, b"seizure start"), (500, 22, b"seizure end")))
    written(folder / "a.png", b"a picture")
    return files.write_marked_wfdb(folder)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (files.write_open_ephys_legacy, "messages.events"),
        (write_open_ephys, "100_Data.events"),
        (files.write_blackrock, "a.nev"),
        (write_wfdb, "a.notes"),
    ],
)
def test_cut_marks_are_refused_unless_a_table_replaces_them(tmp_path, write, name):
    path = write(tmp_path)
    assert read_folder(tmp_path, Hints()).recordings[0].events
    written(tmp_path / name, (tmp_path / name).read_bytes()[:-5])
    with pytest.raises(UserError, match=f"{name} is empty or cut short.*{path.stem}_events.tsv"):
        read_folder(tmp_path, Hints())
    with collecting([]), tolerating():
        assert read_folder(tmp_path, Hints()).recordings[0].events
    written(tmp_path / f"{path.stem}_events.tsv", "onset\tduration\teventType\n1\t1.5\tseizure\n")
    with collecting([]):
        assert read_folder(tmp_path, Hints()).recordings[0].events[0][:2] == (1, 1.5)


def test_a_cut_after_the_signals_end_loses_nothing(tmp_path):
    path = files.write_open_ephys_legacy(tmp_path)
    written(tmp_path / "messages.events", "51000 seizure start\n52500 seizure end\n59000 lights\n591")
    assert open_source(path, Hints()).cut_marks == []


def test_a_cut_edf_of_annotations_alone(tmp_path):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(5, 2.5, "seizure")]).write(path := tmp_path / "a.edf")
    content = bytearray(path.read_bytes())
    content[236] = ord("2")  # the number of records
    with pytest.raises(UserError, match="a seizure may be missing") as caught:
        open_source(written(path, bytes(content)), Hints())
    assert not isinstance(caught.value, MarksOnlyError)
