import shutil
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from hwtrain.datamodules import Bonn
from hwtrain.models.baselines.threshold import ThresholdBaseline

from hwtrain.errors import UserError
from hwtrain.evaluation.splits import assign_folds, make_folds

SAMPLES = 77 * np.arange(4097) % 200 - 100
TEXT = "".join(f"{sample}\n" for sample in SAMPLES)


def bonn(root, classes=("A", "E"), url="http://127.0.0.1"):
    settings = {"positive": None, "sample_rate_hz": 173.61, "window_samples": 64, "batch_size": 128}
    return Bonn(root=root and str(root), url=url, classes=list(classes), **settings)


@pytest.fixture
def server(real_data, tmp_path, monkeypatch):
    """Serves the archives on loopback, and notes what is asked for."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    asked = []

    class Archives(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(name := self.path.rpartition("/")[2])
            content = (real_data / "bonn/zips" / name.replace("z.zip", "z-repacked.zip")).read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", len(content))
            self.end_headers()
            self.wfile.write(content)

    with HTTPServer(("127.0.0.1", 0), Archives) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        running.url, running.asked = f"http://127.0.0.1:{running.server_port}", asked
        yield running
        running.shutdown()


def test_any_sets_as_any_classes(real_data):
    corpus = bonn(real_data / "bonn", ["AB", "cd", "S"])
    assert corpus.windows.labels.bincount().tolist() == [12_800, 12_800, 6400]
    (recording,) = [each for each in corpus.recordings if each.name == "N017"]
    assert recording.label == 1
    np.testing.assert_allclose(
        recording.source.signal_v[0], 1e-6 * np.loadtxt(real_data / "bonn/N/N017.TXT"), rtol=1e-6
    )


def test_folders_zips_and_unpacked_zips_are_the_same_data(real_data, tmp_path):
    expected, zips = bonn(real_data / "bonn").fingerprints(), real_data / "bonn/zips"
    for name in ("z-repacked.zip", "s.zip"):
        zipfile.ZipFile(zips / name).extractall(tmp_path / "nested" / name[0])
    (tmp_path / "flat").mkdir()
    for path in (tmp_path / "nested").rglob("*.txt"):
        shutil.copy(path, tmp_path / "flat")
    for root in (zips, tmp_path / "nested", tmp_path / "flat", shutil.make_archive(tmp_path / "all", "zip", zips)):
        assert bonn(root).fingerprints() == expected


def test_the_baseline_gets_about_98_percent(real_data):
    corpus, right = bonn(real_data / "bonn"), 0
    for fold in make_folds(corpus, assign_folds(corpus, "recording", 5, seed=0), seed=0):
        baseline = ThresholdBaseline(corpus.task)
        baseline.fit(fold.training.windows)
        right += int((baseline.logits(fold.test.sample()).argmax(dim=1) == fold.test.labels).sum())
    assert right / 12_800 == pytest.approx(0.981, abs=0.002)


def test_it_downloads_once_into_the_cache(server, real_data):
    for _ in range(2):
        assert bonn(None, "BE", server.url).fingerprints() == bonn(real_data / "bonn", "BE").fingerprints()
    assert server.asked == ["o.zip", "s.zip"]


def test_a_wrong_checksum_leaves_nothing_behind(server, tmp_path):
    with pytest.raises(UserError, match="wrong checksum"):
        bonn(None, url=server.url).read()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_without_a_connection_it_says_where_to_put_the_files(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(UserError, match=f"refused the connection.\nPut z.zip, s.zip in {tmp_path}"):
        bonn(None, url=server.url).read()


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-16"),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode(),
        f"µV\n\n{TEXT}\n".encode("cp1252"),
    ],
)
def test_files_saved_again_read_the_same(tmp_path, content):
    for name in ("z001.TXT", "S001.txt"):
        (tmp_path / name).write_bytes(content)
    np.testing.assert_allclose(bonn(tmp_path).recordings[0].source.signal_v[0], 1e-6 * SAMPLES, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("S001.txt", TEXT[: TEXT.index("\n", 5000)], "S001.txt has .* cut short"),
        ("S001.txt", TEXT.replace("\n7\n", "\nnan\n"), "line 192"),
        ("s.zip", "PK", "s.zip is damaged"),
        ("notes.txt", "", r"no files of set E \(S\)"),
        ("z001.txt", "5\n" * 4097, "different copies"),
    ],
    ids=["short", "nan", "zip", "absent", "copies"],
)
def test_bad_files_are_named(tmp_path, name, content, message):
    (tmp_path / "Z").mkdir()
    (tmp_path / "Z/Z001.txt").write_text(TEXT)
    (tmp_path / name).write_text(content)
    with pytest.raises(UserError, match=message):
        bonn(tmp_path).read()
