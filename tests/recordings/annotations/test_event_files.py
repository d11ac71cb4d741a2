import pytest

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_files import read_events
from hwtrain.recordings.meanings import names_background, names_seizure

CLEAN = "onset,duration,label\n12.5,3,sz\n70,1.25,sz\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Anf\xe4lle, onset by eye\n,,\n" + CLEAN.replace("onset,duration", "ONSET , Duration")).encode("cp1252"),
        b"Start (s),End (s),Type\n70,71.25,sz\n12.5,15.5,sz\n",
        b"onset_ms,duration_ms,label\n12500,3000,sz\n70000,1250,sz\n",
        b"start,stop,label\n0:00:12.5,0:00:15.5,sz\n0:01:10,0:01:11.25,sz\n",
        b"onset\tduration\ttrial_type\n12.5\tn/a\tsz start\n15.5\tn/a\tsz end\n70\t1.25\tsz\n",
        b"# duration = 99 secs\n#\nchannel,start_time,stop_time,label\nTERM,12.5,15.5,sz\nTERM,70,71.25,sz\n",
    ],
    ids=range(10),
)
def test_tables_as_people_save_them(tmp_path, content):
    (path := tmp_path / "a.csv").write_bytes(content)
    assert read_events(path) == [(12.5, 3, "sz"), (70, 1.25, "sz")]


def test_tse_and_an_empty_table(tmp_path):
    (path := tmp_path / "a.tse_bi").write_text("version = tse_v1.0.0\n\n0.0 12.5 bckg 1.0\n12.5 20.0 seiz 1.0\n")
    assert read_events(path) == [(0, 12.5, "bckg"), (12.5, 7.5, "seiz")]
    (path := tmp_path / "a.tsv").write_text("onset\tduration\n")
    assert read_events(path) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("12,3\n", "no header"),
        ("onset\n12\n", "no column named duration or end"),
        ("onset,end\n12,3\n", "line 2: end '3' puts the event's end before"),
        ("onset,duration\nn/a,3\n", "line 2: onset 'n/a' is not a number"),
        ("onset,duration\n12,5,3,5\n", "decimal commas"),
        ("onset\tduration\n1,250\t3\n", "thousands"),
    ],
)
def test_ambiguous_tables_are_named(tmp_path, text, message):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(UserError, match=message):
        read_events(path)


def test_what_labels_mean():
    assert all(map(names_seizure, ["sz", "sz_foc_ia", "sz_uo_nm", "SEIZ", "Seizure 2", "ictal", "fnsz"]))
    kinds = ["non-convulsive seizure", "focal non-motor seizure", "seizure without aura", "Seizure (no video)"]
    assert all(map(names_seizure, [*kinds, "sz_uo_non_motor", "seizure with post-ictal EEG"]))
    assert not any(map(names_seizure, ["no clear seizure", "non-epileptic seizure", "10 min before seizure"]))
    calm = ["bckg", "no seizure", "non-seizure", "seizure_free", "pre-ictal", "interictal", "NonSeizure"]
    assert all(names_background(label) and not names_seizure(label) for label in calm)
    assert not any(names_seizure(label) or names_background(label) for label in ["preictal_10s", "artifact", "size"])


def test_a_heading_in_separate_words(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("Onset,Duration,Event Type,x\n1,2,Krämpfe,é\n".encode())
    assert read_events(path) == [(1, 2, "Krämpfe")]
