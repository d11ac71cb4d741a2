import hashlib
import os
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
import torch
from corpora import CHB_CHANNELS, ELECTRODES, eeg_uv, write_chbmit, write_edf, write_swec, write_tusz
from numpy.testing import assert_allclose

from hwtrain.errors import UserError
from hwtrain.evaluation.splits import choose_split, make_folds
from hwtrain.recordings.channels import DOUBLE_BANANA, derive
from hwtrain.recordings.layouts.chbmit import read_chbmit
from hwtrain.recordings.windowing import features

SHORT = ("experiment=chbmit_predict", "data.preictal_s=320", "data.horizon_s=60", "data.guard_s=60")


def test_the_real_summaries(real_data):
    recordings = read_chbmit(real_data / "chbmit/annotations")
    durations_s = [event.duration_s for each in recordings for event in each.events]
    assert (len(durations_s), sum(bool(each.events) for each in recordings), sum(durations_s)) == (198, 141, 11_611)
    assert len({each.subject for each in recordings}) == 23
    assert all(None not in derive(each.source, DOUBLE_BANANA) for each in recordings)
    by_name = {each.name.partition("/")[2]: each for each in recordings}
    assert by_name["chb02_16+.edf"].events == [(2972, 81, "seizure")]
    assert by_name["chb17c_04.edf"].clock_s - by_name["chb17c_03.edf"].clock_s == 3607  # over midnight
    assert by_name["chb24_01.edf"].timeline is None
    assert all(each.timeline for each in recordings if each.subject != "chb24")
    assert by_name["chb10_89.edf"].clock_s > by_name["chb10_38.edf"].clock_s + 7200


def test_chbmit_quirks(tmp_path, corpus):
    write_chbmit(tmp_path, [(2, 5)], files=3, seconds=8, case="chb24")
    names = [*(name.replace("O1", "01") for name in ELECTRODES), "FZ", "PZ", "-"]
    write_edf(tmp_path / "chb24/chb24_02.edf", referential := eeg_uv(9, 20, 8, 256).round(1), 256, names)
    write_edf(tmp_path / "chb24/chb24_07.edf", eeg_uv(8, 23, 8, 256), 256, CHB_CHANNELS)
    (tmp_path / "chb24/chb24_03.edf").unlink()
    found = corpus("data=chbmit")
    assert [each.name[6:] for each in found.recordings] == ["chb24_01.edf", "chb24_02.edf", "chb24_07.edf"]
    assert "chb24_03.edf is missing" in " ".join(found.notes)
    p3_o1 = found.windows.subset(found.windows.recordings == 1).sample()[:, 7].flatten()
    assert_allclose(1e6 * p3_o1, referential[6] - referential[8], atol=1e-3)
    (tmp_path / "chb24/chb24_07.edf.seizures").touch()
    with pytest.raises(UserError, match="no labels were found for chb24/chb24_07"):
        corpus("data=chbmit").read()
    (tmp_path / "chb24/chb24-summary.txt").unlink()
    with pytest.raises(UserError, match=r"no chb24-summary\.txt"):
        corpus("data=chbmit").read()


def test_download_of_chosen_patients(tmp_path, corpus, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for case in ("chb01", "chb02", "chb03"):
        site = write_chbmit(tmp_path / "site", [(2, 5)], files=2, seconds=8, case=case)
    (site / "chb02/chb02_02.edf").rename(site / "chb02/chb02_02+.edf")
    (summary := site / "chb02/chb02-summary.txt").write_text(summary.read_text().replace("_02.", "_02+."))
    sums = [f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.relative_to(site)}\n" for path in site.glob("*/*")]
    (site / "SHA256SUMS.txt").write_text("".join(sums))
    (site / "chb03/chb03_01.edf").write_bytes(b"damaged")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        settings = "data=chbmit", "data.root=null", f"data.url=http://127.0.0.1:{server.server_port}"
        first = corpus(*settings, "data.patients=[2]").fingerprints()
        with pytest.raises(UserError, match="wrong checksum"):
            corpus(*settings, "data.patients=chb03").read()
        with pytest.raises(UserError, match=r"data\.patients"):
            corpus(*settings).read()
        server.shutdown()
    assert list(first) == ["chb02/chb02_01.edf", "chb02/chb02_02+.edf"]
    assert corpus(*settings, "data.patients=[chb02]").fingerprints() == first
    assert [path.name for path in (tmp_path / "cache").rglob("*.edf") if "chb02" not in path.name] == []


def test_a_download_outlasts_cut_transfers_and_keeps_what_is_complete(tmp_path, corpus, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("hwtrain.recordings.download._RETRIES", 1)
    site = write_chbmit(tmp_path / "site", [(2, 5)], files=2, seconds=8)
    sums = [f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.relative_to(site)}\n" for path in site.glob("*/*")]
    (site / "SHA256SUMS.txt").write_text("".join(sums))
    asked, cuts = [], {"SHA256SUMS.txt": 1, "chb01_01.edf": 1, "chb01_02.edf": 2}

    class Cutting(SimpleHTTPRequestHandler):
        def copyfile(self, source, target):
            asked.append(name := self.path.rpartition("/")[2])
            target.write(source.read(100 if asked.count(name) <= cuts.get(name, 0) else -1))

    with HTTPServer(("127.0.0.1", 0), partial(Cutting, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        settings = "data=chbmit", "data.root=null", f"data.url=http://127.0.0.1:{server.server_port}"
        with pytest.raises(UserError, match=r"chb01_02\.edf .* cut short\.\nRepeat the command"):
            corpus(*settings, "data.patients=[1]").read()
        before = len(asked)
        downloaded = corpus(*settings, "data.patients=[1]").fingerprints()
        server.shutdown()
    assert asked[before:] == ["chb01_02.edf"]
    assert downloaded == corpus("data=chbmit", f"data.root={site}").fingerprints()


@pytest.mark.parametrize("dated", [True, False])
def test_preictal_time_reaches_into_the_file_before(tmp_path, corpus, dated):
    write_chbmit(tmp_path, [(100, 110), (1400, 1420), (2500, 2510)], files=5, seconds=640, rate_hz=16, dated=dated)
    found = corpus(*SHORT)
    windows = found.windows
    assert windows.onsets_s[windows.labels == 1].tolist() == [1028, 1092, 1156, 1220, 2124, 2188, 2252, 2316]
    assert (len(found.task.channels), windows.sample().shape[1:]) == (22, (22, 8))
    assert "1 of 3 events have no window" in found.notes[-1]

    (tmp_path / "chb01/chb01_03.edf").unlink()  # its seizure still shapes the labels around it
    windows = corpus(*SHORT).windows
    assert windows.onsets_s[windows.labels == 1].tolist()[:4] == [1028, 1092, 1156, 1220]


def test_half_stride_windows_are_preictal_and_only_for_training(tmp_path, corpus):
    write_chbmit(tmp_path, [(1800, 1810), (2500, 2510)], files=5, seconds=640, rate_hz=16)
    found = corpus(*SHORT)
    fold = make_folds(found, choose_split(found, "seizure", None, 0).window_folds, 0)[0]
    signals, labels = map(torch.cat, zip(*fold.training, strict=True))
    extra = ~torch.isin(signals[:, 0, 1], found.windows.sample()[:, 0, 1])
    assert labels[extra].all()
    raw = 1e-6 * eeg_uv([0, 3], 23, 640, 16).round(1)[0]
    halfway = [features.features_of(raw[16 * onset : 16 * (onset + 64)])[1] for onset in (224, 288, 352)]
    assert_allclose(signals[extra][:, 0, 1].unique(), np.sort(halfway), rtol=1e-4)
    assert not torch.isin(signals[:, 0, 1], fold.test.sample()[:, 0, 1]).any()


def test_the_feature_cache_notices_changed_files_and_settings(tmp_path, corpus, monkeypatch):
    write_chbmit(tmp_path, [(1250, 1260)], files=2, seconds=640, rate_hz=16)
    computed, compute = [], features._computed
    monkeypatch.setattr(features, "_computed", lambda *each: computed.append(1) or compute(*each))

    def files_computed(*settings):
        computed.clear()
        return corpus(*SHORT, *settings).fingerprints(), len(computed)

    first, count = files_computed()
    assert (count, files_computed()) == (2, (first, 0))
    assert files_computed("data.guard_s=0")[1] == 0
    assert [files_computed(each)[1] for each in ("data.window_s=32", "data.exclude_channels=[FZ-CZ]")] == [2, 2]
    status = (path := tmp_path / "chb01/chb01_01.edf").stat()
    path.write_bytes(path.read_bytes()[:-800] + bytes(800))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    changed, count = files_computed()
    assert (count, changed == first) == (1, False)
    for entry in features.cache_folder("features").iterdir():
        entry.write_bytes(entry.read_bytes()[:500])
    assert files_computed() == (changed, 2)


def test_swec_hours_are_in_order_and_a_seizure_crosses_one(tmp_path, corpus):
    write_swec(tmp_path, [(32_390, 32_420), (100, 130)], hours=11, rate_hz=4, channels=3, last_s=600)
    found = corpus("data=swec", "data.window_s=1", "data.first_channels=2")
    assert [each.name for each in found.recordings][8:] == [f"ID01/ID01_{hour}h.mat" for hour in (9, 10, 11)]
    second = found.windows.episodes == 1
    assert found.windows.onsets_s[second].tolist() == list(range(32_390, 32_420))
    assert (len(found.windows), found.task.channels) == (36_600, ("1", "2"))
    assert len(choose_split(found, "recording", 2, 0).window_folds[second].unique()) == 1
    (tmp_path / "long-term_dataset/ID01/ID01_info.mat").unlink()
    with pytest.raises(UserError, match=r"no ID01_info\.mat"):
        corpus("data=swec").read()


def test_tusz_montages(tmp_path, corpus):
    write_tusz(tmp_path)
    assert len(corpus("data=tusz").task.channels) == 20
    found = corpus("data=tusz", "data.sets=[dev]")
    referential = eeg_uv([1, 0], 21, 48, 250, [(20, 32)]).round(1)
    assert found.task.channels[8] == "A1-T3"
    assert_allclose(1e6 * found.windows.sample()[0, 8], (referential[17] - referential[12])[:64], atol=1e-3)
    (labels := next(tmp_path.rglob("*b_s001_t000.csv_bi"))).unlink()
    with pytest.raises(UserError, match="no labels were found"):
        corpus("data=tusz").read()
    labels.with_suffix(".csv").write_text("channel,start_time,stop_time,label\nFP1-F7,20,30,fnsz\nF7-T3,22,32,gnsz\n")
    assert corpus("data=tusz", "data.sets=[dev]").fingerprints() == found.fingerprints()
