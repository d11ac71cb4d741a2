"""Text in the encodings that editors, spreadsheets and instruments save."""

import pytest

from hwtrain.errors import UserError
from hwtrain.recordings.text import read_lines, read_start, read_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
WESTERN = [
    "µV\n1\n2\n",
    "Müller\n",
    "I [µA],time_s\n5,1\n",
    "°C;durée;label\n1,5;\N{EN DASH};“crise généralisée”\n",
    "onset,end,label\n" + "1,2,sz\n" * 900 + "5,\N{EN DASH},Krämpfe\n" + "1,2,sz\n" * 300,
]
OTHERS = ["Fp2 (\N{GREEK SMALL LETTER MU}V)\n\N{MINUS SIGN}1\n", "t\n✓\n", "onset,duration,label\n1,2,癫痫发作 😀\n"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_text_is_read_as_it_was_saved(tmp_path, encoding):
    for text in WESTERN if encoding == "cp1252" else WESTERN + OTHERS:
        (path := tmp_path / "a.csv").write_text(text, encoding, newline="\r\n")
        assert read_text(path) == text
        assert list(read_lines(path)) == text.splitlines()


@pytest.mark.parametrize("encoding", UNICODE)
def test_the_start_of_a_file_may_end_within_a_character(tmp_path, encoding):
    text = "Fp1 (µV),label\n" + "1,発作😀\n" * 20
    (path := tmp_path / "a.csv").write_text(text, encoding)
    for size in range(120, 160):
        start = read_start(path, size)
        assert start.startswith("Fp1 (µV),label\n")
        assert text.startswith(start)


def test_a_long_signal_keeps_its_numbers_after_a_late_remark_in_another_encoding(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(b"1.5,\n" * 60_000 + "2.5,Geräusch\n3.5,\n".encode("cp1252"))
    assert [line.partition(",")[0] for line in read_lines(path)][-3:] == ["1.5", "2.5", "3.5"]


def test_another_code_page_garbles_names_but_no_numbers(tmp_path):
    (path := tmp_path / "a.csv").write_text("onset,label\n1.5,発作\u3000\n2.5,sz\n", "shift_jis")
    assert [line.partition(",")[0] for line in read_text(path).split("\n")] == ["onset", "1.5", "2.5", ""]


@pytest.mark.parametrize("content", ["onset\n1\n".encode("utf-16")[:-1], b"onset\n1\n\0\0", b"onset\n1\0\n", bytes(64)])
def test_a_damaged_file_is_named(tmp_path, content):
    (path := tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(UserError, match=r"a\.csv is not a text file, or is damaged or cut short"):
        read_text(path)
