"""Inputs past each limit, and those that fuzzing found, get an error and no traceback."""

import gzip
import zipfile

import pytest
from sheets import write_workbook

from hwtrain.cli import main
from hwtrain.config.yaml_files import load_yaml
from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_files import read_events
from hwtrain.recordings.annotations.hfo_tables import outcomes_beside
from hwtrain.utils import limits


def test_a_gzipped_table_of_gigabytes(tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"start,end\n") + gzip.compress(b"1,2\n" * 2**22) * 128)
    with pytest.raises(UserError, match="limit is 100,000,000 bytes"):
        read_events(path)


@pytest.mark.parametrize(
    ("row", "count", "noun"), [("1\n", limits.TABLE_ROWS, "rows"), (",", limits.TABLE_CELLS, "cells")]
)
def test_too_many_rows_or_cells(tmp_path, row, count, noun):
    (path := tmp_path / "a.csv").write_text("start,end\n" + row * count)
    with pytest.raises(UserError, match=f"limit is {count:,} {noun}"):
        read_events(path)


@pytest.mark.parametrize(
    ("rows", "noun"),
    [
        (lambda: [b" " * 2**20] * 200, "bytes"),
        (lambda: [b"<row>", *[b"<c/>" * 2**18] * 40, b"</row>"], "cells"),
        (lambda: [b'<row r="999999999"><c><v>1</v></c></row>'], "rows"),
        (lambda: [b'<row><c r="XFD1"><v>1</v></c></row>'] * 1000, "cells"),
    ],
    ids=["bytes", "dense", "far", "wide"],
)
def test_a_workbook_that_unpacks_to_too_much(tmp_path, rows, noun):
    whole = write_workbook(tmp_path / "whole.xlsx", Sheet=[["start", "end"]])
    with (
        zipfile.ZipFile(whole) as source,
        zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as target,
    ):
        for name in source.namelist():
            before, end, after = source.read(name).partition(b"</sheetData>")
            with target.open(name, "w") as part:
                part.writelines([before, *(rows() if end else []), end, after])
    with pytest.raises(UserError, match=f"too large.* {noun}"):
        read_events(tmp_path / "a.xlsx")


def test_an_archive_with_a_huge_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, True, 1) as archive:
        archive.writestr("participants.tsv", b"\n" * (limits.TABLE_BYTES + 1))
    with pytest.raises(UserError, match=r"participants\.tsv in .* too large"):
        outcomes_beside([tmp_path / "a.zip"])


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a: " + "[" * 100_000, "30 levels"),
        ("k0: &k0 [1]\n" + "".join(f"k{k + 1}: &k{k + 1} [*k{k}, *k{k}]\n" for k in range(40)), "50,000 values"),
        ("a: &a [*a]", "50,000 values"),
        ("#" * 1_000_001, "1,000,000 bytes"),
    ],
    ids=range(4),
)
def test_settings_that_are_too_deep_or_too_many(tmp_path, capsys, text, limit):
    (tmp_path / "hardware").mkdir()
    (tmp_path / "hardware/mine.yaml").write_text(text)
    assert main(["train", "--config-dir", str(tmp_path), "hardware=mine", "--cfg"]) == 2
    assert limit in capsys.readouterr().err


@pytest.mark.parametrize(
    "settings", ["data.subjects=10000000", "data.duration_s=1e9", "data=tones data.sessions=99999", "seed=" + "[" * 999]
)
def test_too_much_on_the_command_line(tmp_path, capsys, settings):
    assert main(["train", *settings.split(), f"out={tmp_path}"]) == 2
    assert "too large: the limit is" in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_infinity_in_a_column_of_labels(tmp_path, opened):
    (path := tmp_path / "a.csv").write_text("fs = 250\nC3,label\n" + "1.5,0\n-2.5,inf\n" * 20)
    assert opened(path)[0].annotations is None


@pytest.mark.filterwarnings("error")
def test_infinity_in_a_column_of_times(tmp_path, opened):
    rows = [f"{'inf' if row == 9 else row / 250},{(-1) ** row}.5\n" for row in range(40)]
    (path := tmp_path / "a.csv").write_text("time (s),C3\n" + "".join(rows))
    with pytest.raises(UserError, match="inf among its times"):
        opened(path)


def test_settings_that_are_no_text():
    with pytest.raises(UserError, match="cannot be read as YAML"):
        load_yaml(b"a: \x00", "a.yaml")
